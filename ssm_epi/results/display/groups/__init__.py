"""The views of a fit with groups."""
