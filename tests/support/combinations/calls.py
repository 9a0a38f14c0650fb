"""The arrays and the call of a case."""

import pickle
from collections.abc import Callable
from typing import NamedTuple

import cloudpickle
import dask.array as da
import numpy as np

import gpuhermite as gh

# Long axes make jobs that are worth bricks, passes and several threads.
_LONG = {1: 700, 2: 150, 3: 30, 4: 11}


class Map(NamedTuple):
    call: Callable  # of the input, `parameter` and keywords
    points: np.ndarray  # where it samples, worked out here
    parameter: np.ndarray | None = None  # an argument by which it has gradients


def shape_for(case, rng):
    ndim = case["ndim"]
    if case["lengths"] == "long":
        return tuple(rng.integers(_LONG[ndim] * 3 // 4, _LONG[ndim] + 1, ndim).tolist())
    shape = rng.integers(3, 15 if ndim < 4 else 6, ndim)
    if case["lengths"] != "short":
        shape[rng.integers(ndim)] = int(case["lengths"][-1])
    return tuple(shape.tolist())


def orders_for(case, rng):
    """The case's order on one axis, and others up to it on the rest."""
    orders = rng.integers(0, case["order"] + 1, case["ndim"])
    orders[rng.integers(case["ndim"])] = case["order"]
    return tuple(orders.tolist())


def map_for(case, shape, rng):
    name, ndim, lengths = case["function"], len(shape), np.array(shape)
    # Where SciPy's numbers are asked for, its names serve as well.
    module = gh.ndimage if case["derivatives"] == "spline" and rng.random() < 0.5 else gh
    factors = rng.choice([0.3, 0.5, 0.8, 1, 1.3, 2], ndim)
    new = tuple(np.maximum(np.round(lengths * factors), 1).astype(int).tolist())
    indices = np.indices(new, float)

    def per_axis(values):
        return np.reshape(values, (ndim, *[1] * ndim))

    matrix = np.diag(rng.choice([1, 1, -1], ndim) * rng.uniform(0.8, 1.3, ndim) / factors)
    if name != "diagonal":
        matrix = (np.eye(ndim) + rng.normal(0, 0.25, (ndim, ndim))) @ matrix
    offset = (lengths - 1 - matrix @ np.subtract(new, 1)) / 2 + rng.uniform(-2, 2, ndim)
    points = np.tensordot(matrix, indices, 1) + per_axis(offset)

    if name in ("affine", "diagonal"):
        given = matrix if name == "affine" else np.diag(matrix)
        return Map(lambda x, p, **k: module.affine_transform(x, given, p, new, **k), points, offset)
    if name == "map_coordinates":
        points = points + rng.normal(0, 0.7, points.shape)
        return Map(module.map_coordinates, points, points)
    if name == "displacement":
        field = rng.normal(0, 1.5, indices.shape)
        return Map(lambda x, p, **k: gh.warp(x, displacement=p, **k), indices + field, field)
    if name == "projective":
        row = rng.uniform(-0.4, 1.5, ndim) / new / ndim
        full = np.block([[matrix, offset[:, None]], [row, 1]])
        points = points / (np.tensordot(row, indices, 1) + 1)
        return Map(lambda x, p, **k: gh.warp(x, p, output_shape=new, **k), points, full)
    if name == "callable":

        def bend(given):
            return given / per_axis(factors) + np.sin(given[::-1] + 1)

        return Map(lambda x, _, **k: gh.warp(x, bend, output_shape=new, **k), bend(indices))
    if name == "geometric_transform":
        new = tuple(np.minimum(new, 6).tolist())
        points = points[(slice(None), *map(slice, new))]
        return Map(
            lambda x, _, **k: module.geometric_transform(x, lambda i: points[:, *i], new, **k),
            points,
        )
    if name == "shift":
        distance = rng.uniform(-3, 3, ndim)
        return Map(module.shift, np.indices(shape) - per_axis(distance), distance)
    if name == "zoom":
        steps = np.where(np.greater(new, 1), (lengths - 1) / np.maximum(np.subtract(new, 1), 1), 1)
        return Map(lambda x, _, **k: module.zoom(x, new / lengths, **k), indices * per_axis(steps))
    if name == "resize":
        points = (indices + 0.5) * per_axis(lengths / new) - 0.5
        return Map(lambda x, _, **k: gh.resize(x, new, **k), points)
    angle = rng.uniform(-180, 180, ())
    cosine, sine, turn = np.cos(np.radians(angle)), np.sin(np.radians(angle)), np.eye(ndim)
    turn[:2, :2] = [[cosine, sine], [-sine, cosine]]
    centre = per_axis((lengths - 1) / 2)
    points = np.tensordot(turn, np.indices(shape) - centre, 1) + centre
    return Map(lambda x, p, **k: module.rotate(x, p, reshape=False, **k), points, angle)


def samples_for(case, shape, rng):
    """Of shape (channels, axes...), from 0 to 100, or 0 to 1 if they are bools."""
    count, dtype = {"none": 1, "first": 2, "last": 3, "both": 4}[case["channels"]], case["dtype"]
    values = rng.uniform(0, 100, (count, *shape))
    if case["labels"]:
        values = values // 25
    if dtype == "c8":
        values = values + 1j * rng.uniform(0, 100, values.shape)
    values = (values > values.mean() if dtype == "?" else values).astype(dtype)
    if case["hole"]:
        values.flat[rng.integers(values.size, size=1 + values.size // 500)] = float(case["hole"])
    return values


def with_channels(planes, channels):
    """The array with its channels where the case has them, and its `channel_axis`."""
    if channels == "none":
        return planes[0], None
    if channels == "both":
        return np.moveaxis(planes.reshape(2, 2, *planes.shape[1:]), 1, -1), (0, -1)
    return (planes, 0) if channels == "first" else (np.moveaxis(planes, 0, -1), -1)


def as_kind(array, kind, layout, rng):
    """The same values as another kind of array, or in another order in memory."""
    everywhere = (slice(None),) * array.ndim
    if layout == "strided":
        stored, view = array.repeat(2, axis=-1), (*everywhere[1:], slice(None, None, 2))
    elif layout == "reversed":
        stored, view = array[::-1].copy(), slice(None, None, -1)
    else:
        dtype = array.dtype.newbyteorder() if layout == "swapped" else array.dtype
        stored, view = array.astype(dtype, order="F" if layout == "F" else "C"), everywhere
    if kind == "cupy":
        import cupy

        return cupy.asarray(stored, order="F" if layout == "F" else "C")[view]
    if kind == "tensor":
        import torch

        return torch.from_numpy(stored)[view]
    if kind == "dask":
        cuts = (np.unique([0, *rng.integers(0, n + 1, 1 if n < 9 else 3), n]) for n in array.shape)
        return da.from_array(stored[view], tuple(tuple(np.diff(c).tolist()) for c in cuts))
    return stored[view]


def as_a_worker_gets(graph):
    """A cluster's messages hold arrays at any byte, and they are unpickled in place."""
    buffers = []
    pickled = cloudpickle.dumps(graph, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(pickled, buffers=[memoryview(b"?" + each.raw())[1:] for each in buffers])


def to_numpy(array):
    if isinstance(array, da.Array):
        return as_a_worker_gets(array).compute(scheduler="synchronous")
    return array.get() if hasattr(array, "get") else np.asarray(array)
