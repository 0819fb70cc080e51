"""Many runs and their reports."""
