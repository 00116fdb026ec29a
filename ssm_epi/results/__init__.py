"""Fits, and their tables, text and figures. Private."""
