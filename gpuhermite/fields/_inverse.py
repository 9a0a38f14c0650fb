"""The inverse of one field, with its gradients and with a report of where there is none."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from .._arguments.options import parse_compute, parse_mode
from .._backends.placement import Placement
from .._base import tensors
from .._base.arrays import Buffer, is_tensor, needs_grad, to_host
from .._base.dtypes import FLOAT32, FLOAT64
from .._base.errors import warn
from .._interpolation import map_coordinates
from .._math.inversion import affine_part, inverse_jacobian, nodes_to_fit, solve_for_origins
from ._interpolant import Interpolant, interpolant_at
from ._jacobian import determinants

if TYPE_CHECKING:
    from torch import Tensor

# In voxels, by the field's type. The step of the differences balances their two kinds of error.
_TOLERANCES = {FLOAT32: 1e-4, FLOAT64: 1e-9}
_STEPS = {FLOAT32: 1e-2, FLOAT64: 1e-5}
# A CPU wants its arrays in cache, and a GPU wants few launches.
_POINTS_AT_ONCE_ON_CPU, _POINTS_AT_ONCE_ON_GPU = 1 << 19, 1 << 22


def inverse_of(field: Buffer, interpolant: Interpolant, tolerance: float | None) -> Buffer:
    """Return the field e for which e(x) + field(x + e(x)) is zero, and warn where there is none.

    `field` holds displacements in voxels, as (ndim, axes...), and `interpolant` the keywords by
    which it is interpolated. `tolerance` is the largest residual in voxels, or None for the default
    of the field's type.
    """
    plain = tensors.values_of(field) if is_tensor(field) else field
    compute = parse_compute(interpolant["device"], interpolant["workers"])
    with Placement(plain, compute) as placement:
        xp, vectors = placement.backend.xp, placement.take(plain)
        ndim, shape, step = len(vectors), vectors.shape[1:], _STEPS[vectors.dtype]
        tolerance = tolerance or _TOLERANCES[vectors.dtype]

        def move(points: Buffer) -> Buffer:
            """Return the field's vectors at points."""
            return map_coordinates(vectors, points, channel_axis=0, **interpolant)

        nodes = nodes_to_fit(shape)
        affine = affine_part(nodes, to_host(vectors[(slice(None), *map(xp.asarray, nodes))]))
        count = math.prod(shape)
        inverse, misses = xp.empty((ndim, count), vectors.dtype), xp.empty(count, FLOAT32)
        undo = xp.empty((ndim, ndim, count if needs_grad(field) else 0), vectors.dtype)
        at_once = _POINTS_AT_ONCE_ON_CPU if xp is np else _POINTS_AT_ONCE_ON_GPU
        for start in range(0, count, at_once):
            part = slice(start, min(start + at_once, count))
            targets = xp.stack(xp.unravel_index(xp.arange(part.start, part.stop), shape))
            with np.errstate(all="ignore"):  # what is not finite is reported below
                found = solve_for_origins(
                    xp, move, targets.astype(FLOAT64), affine, tolerance, step
                )
                inverse[:, part] = xp.where(xp.isinf(found.misses), np.nan, found.points - targets)
                misses[part] = found.misses / tolerance
                if undo.size:
                    rows = inverse_jacobian(xp, move, found.points, step)
                    undo[..., part] = xp.stack([xp.stack(row) for row in rows])
        mode = parse_mode(interpolant["mode"])
        # The optimal filter rings at a kink, and would find folds that a gentler interpolant lacks.
        rings = interpolant["order"] > 1 and interpolant["derivatives"] in ("optimal", "spline")
        with np.errstate(all="ignore"):
            boundary = mode if mode.is_periodic else None
            volumes = determinants(vectors, boundary, "optimal" if rings else "central")
        _report(to_host(misses).reshape(shape), to_host(volumes), tolerance)
        result = placement.give(inverse.reshape(vectors.shape))
        if not undo.size:
            return cast(Buffer, result)
        undo = placement.give(xp.where(xp.isfinite(undo), undo, 0).reshape((ndim, *vectors.shape)))
    assert is_tensor(result) and is_tensor(undo) and is_tensor(field)
    return cast(Buffer, _with_gradients(result, undo, field, interpolant))


def _with_gradients(
    inverse: "Tensor", undo: "Tensor", field: "Tensor", interpolant: Interpolant
) -> "Tensor":
    """Give the solution the derivatives of the exact inverse, by the implicit function theorem.

    `undo` is the inverse Jacobian at the solution. Each step of Newton's method with it makes one
    more order of derivatives right. The steps' values are left out, so the solution stays as it is.
    """
    for _ in range(2):
        residual = inverse + interpolant_at(field, inverse, interpolant)
        inverse = inverse - (undo * (residual - residual.detach())).sum(1)
    return inverse


def _report(misses: np.ndarray, volumes: np.ndarray, tolerance: float) -> None:
    """Warn of the voxels where the inverse did not converge, and of those where the map folds.

    `misses` are the residuals in units of `tolerance`, and `volumes` the Jacobian determinants.
    """
    findings = []
    if (unsolved := misses > 1).any():
        worst = np.unravel_index(misses.argmax(), misses.shape)
        distance = float(misses[worst]) * tolerance
        how = f"it misses by {distance:.2g} voxels" if math.isfinite(distance) else "it is NaN"
        place = tuple(map(int, worst))
        findings.append(f"the inverse did not converge {_where(unsolved)}, and at {place} {how}")
    if (folded := volumes <= 0).any():
        findings.append(
            f"the field folds {_where(folded)}, where its Jacobian determinant is not positive, "
            "and so has no single inverse"
        )
    if findings:
        warn("; ".join(findings))


def _where(marked: np.ndarray) -> str:
    """Return a phrase that says how many voxels are marked, and which box holds them."""
    axes = range(marked.ndim)
    lines = [np.flatnonzero(marked.any(axis=tuple(a for a in axes if a != axis))) for axis in axes]
    box = ", ".join(f"{line[0]}:{line[-1] + 1}" for line in lines)
    return f"at {np.count_nonzero(marked)} of {marked.size} voxels, within [{box}]"
