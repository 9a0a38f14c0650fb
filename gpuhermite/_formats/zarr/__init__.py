"""This package reads and writes Zarr and OME-Zarr, chunk by chunk through Dask."""
