"""The Zarr store, blocks of variants, sample joins and filters."""
