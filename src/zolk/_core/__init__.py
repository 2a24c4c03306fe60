"""The compiled loops that drive methods."""
