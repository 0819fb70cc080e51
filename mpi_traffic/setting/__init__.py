"""What follows from the keys of a case for all its models alike: the road and its traffic."""
