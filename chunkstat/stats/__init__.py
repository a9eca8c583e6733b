"""Formulas on sufficient statistics, tail probabilities and multiplicity. No Dask, no files."""
