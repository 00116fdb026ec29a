"""Likelihoods of exactly observed states, as products over the transitions between rows."""
