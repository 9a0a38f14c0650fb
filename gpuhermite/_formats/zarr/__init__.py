"""Zarr and OME-Zarr, which are read and written in parts, through Dask."""
