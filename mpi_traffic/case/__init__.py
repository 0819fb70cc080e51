"""TOML, formulas and profiles in; one validated, frozen Case out."""
