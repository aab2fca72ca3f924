"""Scenario files: their schema, loading them, and expanding them into cases."""
