"""Biological and fishing processes, one a file."""
