"""The basis, its filters, positions, tables and windows, in plain NumPy."""
