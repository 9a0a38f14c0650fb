"""The warning for values that are stored in a type too narrow for them, as when writing a file."""

import numpy as np

from .._base.errors import warn
from .convert import converted

# Floats that span fewer whole numbers than this lose the image itself when they are rounded.
_FEWEST_LEVELS = 16


def warn_if_lost(values: np.ndarray, dtype: np.dtype, are_labels: bool, name: str) -> bool:
    """Warn if a type cannot hold these values, and return whether a warning was given.

    Labels must be kept exactly, while other values may be rounded. The warning says that the
    values are those of `name`.
    """
    if values.dtype == dtype or values.dtype.kind not in "fiu" or not values.size:
        return False
    loss = _lost_labels(values, dtype) if are_labels else _lost_values(values, dtype)
    if loss:
        warn(f"`dtype={dtype.name}` cannot hold {loss} of {name}: pass a wider type")
    return bool(loss)


def _lost_labels(labels: np.ndarray, dtype: np.dtype) -> str | None:
    """Return a phrase for the warning, or None if this type changes no label."""
    changed = labels[converted(converted(labels, dtype).real, labels.dtype) != labels]
    # NaN differs from itself, but a float type keeps it.
    changed = changed[changed == changed] if dtype.kind in "fc" else changed
    return f"the labels, such as {changed.max()}," if changed.size else None


def _lost_values(values: np.ndarray, dtype: np.dtype) -> str | None:
    """Return a phrase for the warning, or None if this type loses nothing that matters."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        if dtype.kind not in "fc":
            return "the values that are not finite"
        values = values[np.isfinite(values)]
        low, high = float(values.min(initial=0)), float(values.max(initial=0))
    span = f"the values, from {low:.6g} to {high:.6g},"
    if dtype.kind in "fc":
        return span if max(-low, high) > float(np.finfo(dtype).max) else None
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if low <= least - 0.5 or high >= most + 0.5:
        return span
    is_coarse = values.dtype.kind == "f" and high - low < _FEWEST_LEVELS
    return f"the fractions of {span}" if is_coarse and (values % 1).any() else None
