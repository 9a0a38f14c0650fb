"""The option `clip=True`, which keeps each result within the range of the samples around it.

Each node is bounded by the least and the greatest finite sample within a radius of it, and a result
is clamped between the linear interpolants of those bounds. The kernels (kernels/core/clip.h) do
that while they sample, or afterwards. For gradients it is written out in tensors here.
"""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._arguments.options import Compute, Options
from .._backends.cpu import CpuBackend
from .._backends.interface import Backend
from .._backends.plans import Method, PointPlan
from .._base.arrays import Buffer
from .._base.dtypes import native
from .._math.basis import make_basis
from .._math.boundary import Mode
from .._math.positions import from_coordinates
from .interface import Resampler, Task
from .points import point_plan, run_with_flat_output

if TYPE_CHECKING:
    from torch import Tensor

# The radius on an interpolated axis. An axis that antialiasing filters has a wider one.
RADIUS = 1


def clips_while_sampling(backend: Backend, options: Options) -> bool:
    """Tell whether `plan_with_clipping` does the clipping that these options ask for."""
    return (
        options.clips
        and backend.clips_while_sampling
        and options.derivatives not in ("spline", "monotone")
    )


def plan_with_clipping(plan: PointPlan) -> PointPlan:
    """Return the plan that also clamps each result as it finds it."""
    return plan._replace(clip_radii=(RADIUS,) * (plan.source.ndim - 1))


def plan_of_clipping(
    plan: PointPlan, samples: Buffer, radii: tuple[int, ...] | None = None
) -> PointPlan:
    """Return the plan that clamps the results of this one to the bounds of `samples`.

    `samples` is the source without any prefilter or its padding. `radii` default to `RADIUS`.
    """
    # The cells of even orders are centred on the samples, and so begin half a sample later.
    regions = plan.regions and tuple(r._replace(first_cell=r.first_cell - 1) for r in plan.regions)
    return plan._replace(
        source=samples,
        regions=regions,
        basis=make_basis(1, "clip", plan.basis.packed.dtype),
        contain_non_finite=True,
        positions=plan.positions._replace(padding=0),
        clip_radii=radii or (RADIUS,) * (samples.ndim - 1),
    )


def clip_results(task: Task, radii: tuple[int, ...] | None = None) -> None:
    """Clamp the results in the task's output. `radii` default to `RADIUS` on each axis."""
    linear = point_plan(task._replace(options=task.options._replace(order=1)), Method.AUTOMATIC)
    plan = plan_of_clipping(linear, task.source, radii)
    run_with_flat_output(task.backend, plan, task.backend.resample_points, reads_output=True)


def clip_on_host(
    values: np.ndarray, source: np.ndarray, points: np.ndarray, workers: int | None
) -> None:
    """Clamp `values`, which were found in another way for these points within `source`."""
    options = Options(1, Mode.NEAREST, 0.0, True, "optimal", False, Compute())
    samples = source.astype(native(source.dtype), copy=False)[..., None]
    positions = from_coordinates(points)
    clip_results(Task(CpuBackend(workers), samples, None, positions, values[..., None], options))


def clip_with_gradients(
    values: "Tensor",
    clipped: "Tensor",
    resampler: Resampler,
    mode: Mode,
    radii: Sequence[int],
) -> "Tensor":
    """Return `clipped`, the kernels' clamp of `values`, with the gradients of that clamp.

    `values` are the unclipped results, and `resampler` has their source and positions. `mode` is
    the boundary mode, and `radii` has the radius of the bounds on each axis.
    """
    # Only where the samples level off do the bounds go on changing past the ends.
    padding = max(radii) if mode.levels_off else 0
    samples = resampler.extend(mode.continuing, [padding + radius for radius in radii])

    # A sample that is not finite is never the least, nor the greatest.
    largest, finite = sys.modules["torch"].finfo(samples.dtype).max / 4, samples.isfinite()
    low, high = samples.where(finite, largest), samples.where(finite, -largest)
    for axis, radius in enumerate(radii, start=2):
        low = _neighbours(low, axis, radius).amin(0)
        high = _neighbours(high, axis, radius).amax(0)
    low, high = resampler.interpolate(low, padding), resampler.interpolate(high, padding)
    clamped = low.where(values < low, high.where(values > high, values))
    clamped = clamped.where(values.isfinite() & clamped.isfinite(), values)
    # The kernels' values hold their bounds to the bit, and these only to rounding.
    return clipped + (clamped - clamped.detach()).where(clamped.isfinite(), 0)


def _neighbours(samples: "Tensor", axis: int, radius: int) -> "Tensor":
    """Return the samples within `radius` of each inner one on `axis`, stacked on a new axis 0."""
    length = samples.shape[axis] - 2 * radius
    shifted = [samples.narrow(axis, start, length) for start in range(2 * radius + 1)]
    return sys.modules["torch"].stack(shifted)
