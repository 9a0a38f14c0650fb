"""Seeded combinations of all that the array functions take, and the checks of each."""
