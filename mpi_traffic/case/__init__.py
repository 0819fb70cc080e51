"""A case as plain data: its tables, their keys and the readers of their values."""
