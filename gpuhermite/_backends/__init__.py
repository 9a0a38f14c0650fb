"""Runs plans on the CPU or a GPU. Only this layer knows CuPy and the compiled modules."""
