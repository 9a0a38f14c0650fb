"""Shrinking along the axes, with the interpolation kernel widened by the same factor."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments.options import Options
from .._backends.plans import Holes, PassPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT64
from .._math.basis import Basis, make_basis
from .._math.boundary import Mode, Region, Regions, whole_region
from .._math.positions import MatrixPositions, from_scales
from .._math.tables import Table, identity_table, trimmed
from .convert import convert
from .interface import Task
from .sample import SAMPLE
from .tables import make_table

_TABLE_BLOCK = 1 << 13  # weights computed at once, which keeps the temporaries in cache


class Shrink(NamedTuple):
    """Interpolates along the axes that grow, and then filters those that shrink."""

    scales: tuple[float, ...]  # input samples for each output sample

    def margins(self, options: Options, ndim: int) -> tuple[int, ...]:
        reach = widened_kernel(options, FLOAT64).reach
        return tuple(math.ceil(reach * scale) if scale >= 1 else 0 for scale in self.scales)

    def __call__(self, task: Task) -> None:
        backend, source, regions, positions, output, options = task
        if source.size == 0:
            SAMPLE(task)
            return
        assert isinstance(positions, MatrixPositions)
        xp, dtype = backend.xp, task.arithmetic
        held = regions or tuple(whole_region(length) for length in source.shape[:-1])
        if self.grows_first(options):
            source = self._grow(task, held, positions)

        def run(kernel: Basis, result: Buffer) -> Holes | None:
            tables = self.tables(positions, held, options, kernel)
            return backend.separable_passes(PassPlan(source, result, tables, task.cval))

        finite = source.dtype.kind != "f" and math.isfinite(task.cval)
        result = (
            output if output.dtype.kind == "f" or finite else backend.empty(output.shape, dtype)
        )
        kernel = widened_kernel(options, dtype)
        holes = run(kernel, result)
        if holes is not None and kernel.terms > 2 and options.derivatives != "spline":
            linear = backend.empty(output.shape, dtype)
            run(make_basis(1, "spline", dtype), linear)
            result[...] = xp.where(xp.isfinite(result), result, linear)
        if options.derivatives == "monotone" and result.dtype.kind == "f":
            # The weights sum to 1 only to rounding.
            fill = task.cval if options.mode == Mode.GRID_CONSTANT else math.nan
            known = xp.isfinite(source)
            low = xp.fmin(xp.where(known, source, np.inf).min(), fill)
            high = xp.fmax(xp.where(known, source, -np.inf).max(), fill)
            result[...] = xp.where(xp.isfinite(result), xp.clip(result, low, high), result)
        if result is not output:
            convert(backend, result, output)

    def grows_first(self, options: Options) -> bool:
        return min(self.scales) < 1 or not options.prefilter

    def tables(
        self, positions: MatrixPositions, regions: Regions, options: Options, kernel: Basis
    ) -> tuple[Table, ...]:
        return tuple(
            identity_table(line.length, kernel.packed.dtype)
            if self.grows_first(options) and scale <= 1
            else _widened_table(line.positions(), scale, kernel, region, options.mode)
            for line, scale, region in zip(
                positions.axis_lines(), self.scales, regions, strict=True
            )
        )

    def growth(
        self, positions: MatrixPositions, regions: Regions
    ) -> tuple[MatrixPositions, Regions]:
        """Resamples the axes that do not shrink, and keeps the samples of the others."""
        keeps = np.array(self.scales) > 1
        shape = tuple(np.where(keeps, [r.stored for r in regions], positions.shape).tolist())
        regions = tuple(
            whole_region(region.stored) if keep else region
            for keep, region in zip(keeps, regions, strict=True)
        )
        before, after = np.where(keeps, 0, positions.origin), np.where(keeps, 0, -0.5)
        lengths = tuple(region.length for region in regions)
        return from_scales(np.minimum(self.scales, 1), shape, lengths, before, after), regions

    def _grow(self, task: Task, regions: Regions, positions: MatrixPositions) -> Buffer:
        partly, regions = self.growth(positions, regions)
        grown = task.backend.empty((*partly.shape, task.source.shape[-1]), task.arithmetic)
        SAMPLE(task._replace(regions=regions, positions=partly, output=grown))
        return grown


def widened_kernel(options: Options, dtype: np.dtype) -> Basis:
    """The interpolation kernel to widen."""
    if options.order == 1 or options.derivatives == "monotone":
        return make_basis(1, "spline", dtype)  # has no negative weights, so cannot overshoot
    family = "optimal" if options.derivatives == "spline" else options.derivatives
    return make_basis(3 if options.order <= 3 else 5, family, dtype)


def _widened_table(
    positions: np.ndarray, scale: float, kernel: Basis, region: Region, mode: Mode
) -> Table:
    half_width = kernel.tap_count / 2 * scale
    first = np.floor(positions - half_width).astype(np.int64) + 1
    steps = np.arange(math.ceil(2 * half_width))
    weights = np.empty((len(first), len(steps)), kernel.packed.dtype)
    rows = max(_TABLE_BLOCK // len(steps), 1)
    for start in range(0, len(first), rows):
        part = slice(start, start + rows)
        block = kernel.kernel_at(((positions[part] - first[part])[:, None] - steps) / scale)
        block[np.abs(block) < 1e-12] = 0  # rounding must not give weight to a hole
        weights[part] = block / block.sum(axis=1, keepdims=True)
    return make_table(*trimmed(first, weights), region, mode, kernel.packed.dtype)
