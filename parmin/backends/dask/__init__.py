"""Dask clusters, and parmin's page on their dashboard."""
