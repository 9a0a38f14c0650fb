"""Checks that refuse masked arrays, since the values under a mask would leak into the result."""

import sys

import numpy as np


def refuse_masked_kind(value: object, name: str) -> None:
    """Raise if this is a masked array, or holds masked samples in any other way.

    Unlike `refuse_masked_samples`, this refuses a masked array even if its mask hides nothing.
    """
    like = getattr(value, "_meta", value)  # which stands for a Dask array's chunks
    if isinstance(like, getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())):
        raise _error(name)
    refuse_masked_samples(value, name)


def refuse_masked_samples(value: object, name: str) -> None:
    """Raise if an array, a list of arrays or a wrapper has a sample that is masked."""
    if _hides_samples(value):
        raise _error(name)


def _error(name: str) -> TypeError:
    """Return the error for a masked argument of this name."""
    return TypeError(
        f"{name} is a masked array, and its mask would be lost: "
        f"fill it with NaN first, as in {name}.astype(float).filled(np.nan)"
    )


def _hides_samples(value: object) -> bool:
    """Tell whether a value, or any entry of a nested list, has a mask that hides a sample."""
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return False
    if isinstance(value, list | tuple):
        return not set(map(type, value)) <= {int, float} and any(map(_hides_samples, value))
    if isinstance(value, getattr(sys.modules.get("torch.masked"), "MaskedTensor", ())):
        return True
    # Astropy's classes and others follow NumPy in this name. In pandas it is a method.
    mask = getattr(value, "mask", None)
    return isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and bool(mask.any())
