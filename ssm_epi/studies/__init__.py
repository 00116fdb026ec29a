"""Comparisons of fits, and simulation studies. Private."""
