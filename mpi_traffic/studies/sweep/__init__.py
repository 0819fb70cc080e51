"""Every combination of some case keys, times seeds: the members, and what they show."""
