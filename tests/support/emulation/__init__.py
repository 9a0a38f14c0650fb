"""A strict stand-in for CuPy that builds the real kernels for the host and runs their grids.

It shows that the kernels and their launch code are right. It says nothing of speed.
"""
