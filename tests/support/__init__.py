"""Oracles, data and measures for the tests. The benchmarks use them too."""
