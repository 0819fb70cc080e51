"""The values of a case that give the least delay."""
