"""A short, slow NumPy resampler that shares no code with the package's kernels."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import BPoly

MODES = [
    "constant",
    "grid-constant",
    "nearest",
    "mirror",
    "reflect",
    "grid-mirror",
    "wrap",
    "grid-wrap",
]
MODES_ONCE = [mode for mode in MODES if mode != "grid-mirror"]
OWN_MODES = []  # those that SciPy lacks
_PAD_MODES = {
    "grid-constant": "constant",
    "nearest": "edge",
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "grid-wrap": "wrap",
}
_MARGIN = 400


# The weights of f[i + m], for m from 1 up. test_accuracy.py holds them to the design rule.
OPTIMAL_HALVES = {
    3: [
        [
            0.9855232427712594,
            -0.42416226243170324,
            0.18939001922395066,
            -0.06745732575356661,
            0.012892105486911727,
        ]
    ],
    5: [
        [
            0.9688318647597334,
            -0.43950190095123637,
            0.24752612232384075,
            -0.14492763210803317,
            0.08271075132291922,
            -0.04411702515941802,
            0.020937733826814457,
            -0.008064235019633104,
            0.0021239648533160765,
            -0.00027134473652257185,
        ],
        [
            1.5739410020748712,
            -0.1202373582417459,
            -0.0997157995646355,
            0.13630883422938403,
            -0.12117846409636256,
            0.08988228704240775,
            -0.05705634170240295,
            0.028826892497099257,
            -0.009677309009406606,
            0.0015191020155140133,
        ],
    ],
}


def filters(order, derivatives):
    """Rows of taps, from -radius to radius."""
    if derivatives == "central":
        return np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])[: (order + 1) // 2]
    first, *second = np.array(OPTIMAL_HALVES[order])
    rows = [np.r_[0 * first, 1, 0 * first], np.r_[-first[::-1], 0, first]]
    return np.array(rows + [np.r_[half[::-1], -2 * half.sum(), half] for half in second])


def line_weights(x, order, derivatives):
    """For each position, its weights over a line padded by _MARGIN, from `first` on."""
    if order == 0:
        return np.floor(x + 0.5).astype(int), np.ones((len(x), 1))
    cell = np.floor(x).astype(int)
    taps = filters(order, derivatives) if order > 1 else np.ones((1, 1))
    count, width = taps.shape
    weights = np.zeros((len(x), width + 1))
    for node in (0, 1):
        for k in range(count):
            conditions = np.zeros((2, count))
            conditions[node, k] = 1
            cardinal = BPoly.from_derivatives([0, 1], conditions)
            weights[:, node : node + width] += np.outer(cardinal(x - cell), taps[k])
    return cell - width // 2, weights


def map_coordinates(data, coordinates, order=3, mode="constant", cval=0.0, derivatives="optimal"):
    """Positions must lie within a few hundred samples of the array."""
    points = np.array(coordinates, float).reshape(len(coordinates), -1)
    outside = np.zeros(points.shape[1], bool)
    # One extra sample on each axis holds cval.
    result = np.pad(np.asarray(data, float), (0, 1), constant_values=cval)[None]
    for x, length in zip(points, np.shape(data), strict=True):
        beyond = (x < 0) | (x > length - 1)
        if mode == "constant":
            outside |= beyond
        if mode == "wrap":
            x = np.where(beyond, x % (length - 1), x) if length > 1 else 0 * x
        pad_mode = _PAD_MODES.get(mode, "reflect")
        fill = {"constant_values": length} if pad_mode == "constant" else {}
        continued = np.pad(np.arange(length), _MARGIN, pad_mode, **fill)
        first, weights = line_weights(x, order, derivatives)
        samples = continued[_MARGIN + first[:, None] + np.arange(weights.shape[1])]
        dense = np.zeros((len(x), length + 1))
        np.add.at(dense, (np.arange(len(x))[:, None], samples), weights)
        result = np.einsum(
            "pi,pi...->p...", dense, np.broadcast_to(result, (len(x), *result.shape[1:]))
        )
    return np.where(outside, cval, result).reshape(np.shape(coordinates)[1:])


def affine_coordinates(matrix, offset, shape):
    indices = np.indices(shape).reshape(len(shape), -1)
    return (np.asarray(matrix) @ indices + np.reshape(offset, (-1, 1))).reshape(-1, *shape)


def label_weights(labels, points, mode, cval):
    """Each label, and its linear weight at each point."""
    values = np.unique(np.append(labels, np.array(cval).astype(labels.dtype)))
    weights = [map_coordinates(labels == value, points, 1, mode, cval == value) for value in values]
    return values, np.array(weights)


def winning_labels(labels, points, mode="constant", cval=0):
    """The label of most weight; in a tie, the nearest sample's or else the smallest."""
    values, weights = label_weights(labels, points, mode, cval)
    tied = weights >= weights.max(axis=0) - 1e-9
    nearest = map_coordinates(labels, points, 0, mode, cval)
    nearest_is_tied = (tied & np.equal.outer(values, nearest)).any(axis=0)
    return np.where(nearest_is_tied, nearest, values[tied.argmax(axis=0)])


def _padded(data, margin, mode, cval):
    fill = {"constant_values": cval} if mode == "grid-constant" else {}
    return np.pad(np.asarray(data, float), margin, _PAD_MODES.get(mode, "reflect"), **fill)


def clip_bounds(data, points, mode, cval=0.0, size=3, margin=12):
    """The lower bound of `clip` and the upper, for points less than `margin` outside."""
    padded = _padded(data, margin, mode, cval)
    for extreme, hole in ((ndimage.minimum_filter, 1e30), (ndimage.maximum_filter, -1e30)):
        nodes = extreme(np.where(np.isfinite(padded), padded, hole), size)
        if mode in ("constant", "wrap"):
            inner = nodes[(slice(margin, -margin),) * data.ndim]
            yield ndimage.map_coordinates(inner, points, order=1, mode=mode, cval=cval)
        else:
            yield ndimage.map_coordinates(nodes, points + margin, order=1)


def resize(data, shape, order, mode, cval, derivatives):
    """With the interpolation kernel widened on the axes that shrink. The mode is edge-aligned."""
    for axis, length in enumerate(shape):
        lines = np.moveaxis(data, axis, 0)
        scale = len(lines) / length
        x = (np.arange(length) + 0.5) * scale - 0.5
        margin = int(12 * max(scale, 1)) + 2
        distances = (x[:, None] - np.arange(-margin, len(lines) + margin)) / max(scale, 1)
        impulse = np.arange(25) == 12
        weights = map_coordinates(
            impulse, [(12 + distances).clip(-1, 25)], order, "constant", 0, derivatives
        )
        padded = _padded(lines, [(margin, margin)] + [(0, 0)] * (data.ndim - 1), mode, cval)
        filtered = np.tensordot(weights / weights.sum(axis=1, keepdims=True), padded, 1)
        data = np.moveaxis(filtered, 0, axis)
    return data


def jacobian_determinant(field, mode):
    """Of x + field(x), from the optimal filter's slopes."""
    taps = filters(3, "optimal")[1]
    radius, rows = len(taps) // 2, []
    for component in field:
        row = []
        for axis, length in enumerate(component.shape):
            widths = [(radius * (a == axis),) * 2 for a in range(component.ndim)]
            padded = np.moveaxis(
                np.pad(component, widths, _PAD_MODES.get(mode, "reflect")), axis, 0
            )
            slope = sum(tap * padded[i : i + length] for i, tap in enumerate(taps) if tap)
            row.append(np.moveaxis(slope, 0, axis))
        rows.append(row)
    return np.linalg.det(np.moveaxis(rows, (0, 1), (-2, -1)) + np.eye(len(field)))
