"""Campaigns: the plan, its execution on Dask, the results store, and third-party estimators."""
