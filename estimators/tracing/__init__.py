"""Compiling once for each shape of model."""
