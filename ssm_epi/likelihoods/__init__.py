"""Likelihoods of data under a model. Private."""
