"""The back ends, which run plans on the CPU or a GPU.

A *plan* (plans.py) is the plain data for one kernel. Only this layer knows CuPy and the compiled
modules.
"""
