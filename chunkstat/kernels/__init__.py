"""Numba loops: arrays in, arrays out, GIL released. No Dask, no files."""
