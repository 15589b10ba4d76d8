"""Grids of runs: shards, resuming and Dask."""
