"""A model written out as equations, for its author to check."""
