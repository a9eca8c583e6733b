"""Dask: tiles from a memory budget, execution, checkpoints and clusters. No statistics."""
