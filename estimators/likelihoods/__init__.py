"""Negative log-likelihoods and penalties. Each returns a `Term`."""
