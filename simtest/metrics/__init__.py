"""Scoring, in Polars: estimates and truth in, metrics out. It knows nothing of the models."""
