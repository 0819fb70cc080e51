"""A user's arithmetic: parsed, checked and evaluated. Nothing else in its text can run."""
