"""Resample medical volumes, pictures and arrays from file to file."""

from ._resample import resample

__all__ = ["resample"]
