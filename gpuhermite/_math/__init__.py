"""The mathematics that planning needs, in plain NumPy: bases, filters, positions and tables."""
