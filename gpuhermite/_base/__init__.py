"""Errors, element types, kinds of array and memory: what every other layer may use."""
