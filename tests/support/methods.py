"""Forcing a way to evaluate, with a check that it was taken."""

import numpy as np

from gpuhermite._backends.plans import Method
from gpuhermite._math.positions import Coordinates, MatrixPositions
from gpuhermite._operators.sample import Sample

NAMES = ("jets", "taps", "passes", "fused")
_sample = Sample.__call__


def _applies(method, task):
    """Where the architecture page says that a method applies. None if that takes a closer look."""
    options, positions, ndim = task.options, task.positions, task.source.ndim - 1
    nonlinear = (options.labels and options.order > 0) or (
        options.derivatives == "monotone" and options.order > 1
    )
    if method == Method.PASSES:
        if nonlinear or not isinstance(positions, MatrixPositions):
            return False
        matrix = positions.matrix
        if matrix.shape != (ndim, ndim + 1) or not np.abs(matrix).max() < 1e100:
            return False
        wide_integers = options.order == 0 and task.source.dtype.name in ("int64", "uint64")
        return not wide_integers and not (matrix * (1 - np.eye(ndim, ndim + 1)))[:, :-1].any()
    # A short last axis that a matrix only copies is carried along, and leaves one axis fewer.
    may_be_colours = isinstance(positions, MatrixPositions) and task.source.shape[-2] <= 8
    if task.backend.xp is np:
        return ndim <= 4 or None  # beyond that, it depends on the basis and the size
    if nonlinear or options.order not in (3, 5) or options.derivatives == "spline":
        return False
    return None if may_be_colours and ndim in (2, 4) else ndim in (2, 3)


def _with_jets(method, task):
    """What stands in for the fused method where only jets apply."""
    positions, cubic = task.positions, task.options.order == 3 and task.arithmetic == np.float32
    same_rank = isinstance(positions, Coordinates) or len(positions.shape) == task.source.ndim - 1
    fuses = cubic and same_rank and task.backend.xp is not np
    return Method.JETS if method == Method.FUSED and not fuses else method


def force(monkeypatch, name):
    method = Method[name.upper()]

    def forced(_, task):
        taken = _sample(Sample(method), task)
        applies = method == Method.TAPS or _applies(method, task)
        if taken is not None and applies is not None:
            assert taken == (_with_jets(method, task) if applies else Method.TAPS)
        return taken

    monkeypatch.setattr(Sample, "__call__", forced)
