"""Pairs of dosages. A block of them is float32 (variants, samples), padded with NaN, which is missing."""
