"""Checks of the public functions' arguments, and the values that come out of them."""
