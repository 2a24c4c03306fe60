"""The commands of ``python -m zolk``."""
