"""The operating model: the true population, then sampling. NumPy only, and no estimator's arithmetic."""
