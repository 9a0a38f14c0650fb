"""Shrinking along the axes, with the interpolation kernel widened by the same factor."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arguments.options import Options
from .._backends.plans import Holes, PassPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT64
from .._math.basis import Basis, make_basis
from .._math.boundary import Mode, Regions, whole_region
from .._math.positions import Block, Line, MatrixPositions, from_lines
from .._math.tables import Table, identity_table
from .convert import convert, fill
from .interface import Task
from .long_lines import as_rows_of_one_period
from .sample import SAMPLE, clip_results
from .tables import inside_stretch, widened_table

# The output is done in slabs, so that neither an intermediate array nor a table exceeds this.
_SLAB_BYTES = 24 << 20


class Shrink(NamedTuple):
    """Filters the axes that shrink, and interpolates along the others. The map is aligned."""

    scales: tuple[float, ...]  # the factors that widen the kernel, where they exceed 1

    def margins(self, options: Options, ndim: int) -> tuple[int, ...]:
        reach = widened_kernel(options, FLOAT64).reach
        return tuple(math.ceil(reach * scale) if scale >= 1 else 1 for scale in self.scales)

    @property
    def clip_radii(self) -> tuple[int, ...]:
        """Those of the kernel's main lobe."""
        return tuple(max(math.ceil(scale), 1) for scale in self.scales)

    def __call__(self, task: Task) -> None:
        if task.source.size == 0:
            SAMPLE(task)
            return
        options, positions = task.options, task.positions
        assert isinstance(positions, MatrixPositions)
        regions = task.regions or tuple(map(whole_region, task.source.shape[:-1]))
        plain = task._replace(regions=regions, options=options._replace(clip=False))
        kernel = widened_kernel(options, task.arithmetic)
        # Where the result is `cval`, nothing is filtered.
        inside = tuple(
            inside_stretch(line, region.length, options.mode, kernel.reach * max(scale, 1))
            for line, region, scale in zip(
                positions.axis_lines(), regions, self.scales, strict=True
            )
        )
        for axis, stretch in enumerate(inside):
            for outside in (slice(stretch.start), slice(stretch.stop, None)):
                fill(task.backend, task.output[(*(slice(None),) * axis, outside)], task.cval)
        if not task.output[inside].size:
            return
        for part in as_rows_of_one_period(_part_of(plain, inside), self.scales, kernel):
            shrink = self._replace(
                scales=(1.0,) * (part.source.ndim - task.source.ndim) + self.scales
            )
            for slab in shrink._slabs(part):
                shrink._resample(slab)
        if options.clips:
            clip_results(task, self.clip_radii)
        elif options.derivatives == "monotone" and task.output.dtype.kind == "f":
            _undo_rounding(_part_of(task, inside))

    def _slabs(self, task: Task) -> Iterator[Task]:
        shape, (*stored, channels) = task.positions.shape, task.source.shape
        taps = widened_kernel(task.options, FLOAT64).tap_count
        moved, grows_first = self._interpolated(task), _grows_first(task.options)
        # Between its two steps, some axes have their new lengths and the others their old ones.
        early = [moves == grows_first for moves in moved] if any(moved) else [True] * len(shape)
        between = channels * math.prod(np.where(early, shape, stored).tolist())
        tables = [n * taps * max(scale, 1) for n, scale in zip(shape, self.scales, strict=True)]
        axis = int(np.argmax(np.multiply(shape, early)))
        if not any(moved) and (task.source.dtype.kind != "f" and math.isfinite(task.cval)):
            between = 0  # no result is done twice
        if between <= max(tables):
            axis = int(np.argmax(tables))
        if max(between, *tables) * task.arithmetic.itemsize <= _SLAB_BYTES or shape[axis] == 1:
            yield task
            return
        whole = [slice(0, length) for length in shape]
        for half in (slice(0, shape[axis] // 2), slice(shape[axis] // 2, shape[axis])):
            yield from self._slabs(_part_of(task, (*whole[:axis], half, *whole[axis + 1 :])))

    def _interpolated(self, task: Task) -> list[bool]:
        """The axes that are not filtered, nor merely copied."""
        assert isinstance(task.positions, MatrixPositions)
        return [
            scale <= 1 and not (line.is_on_samples and task.options.prefilter)
            for line, scale in zip(task.positions.axis_lines(), self.scales, strict=True)
        ]

    def _resample(self, task: Task) -> None:
        """Filtering first leaves less to interpolate."""
        assert isinstance(task.positions, MatrixPositions) and task.regions
        backend, lines, moved = task.backend, task.positions.axis_lines(), self._interpolated(task)
        if not any(moved) and task.options.prefilter:
            return self._filter(task, moved)
        channels = task.source.shape[-1]
        if _grows_first(task.options):
            positions, regions = growth(lines, task.regions, moved)
            grown = backend.empty((*positions.shape, channels), task.arithmetic)
            SAMPLE(task._replace(regions=regions, positions=positions, output=grown))
            return self._filter(task._replace(source=grown), moved)
        shape = np.where(moved, task.source.shape[:-1], task.positions.shape).tolist()
        filtered = backend.empty((*shape, channels), task.arithmetic)
        self._filter(task._replace(output=filtered), moved)
        held = tuple(
            r if moves else whole_region(n)
            for r, n, moves in zip(task.regions, shape, moved, strict=True)
        )
        positions, regions = growth(lines, held, moved)
        SAMPLE(task._replace(source=filtered, regions=regions, positions=positions))
        return None

    def _filter(self, task: Task, skipped: list[bool]) -> None:
        backend, source, regions, positions, output, options = task
        assert isinstance(positions, MatrixPositions) and regions
        xp, dtype = backend.xp, task.arithmetic

        def run(kernel: Basis, result: Buffer) -> Holes | None:
            tables = tuple(
                identity_table(length, dtype)
                if skips
                else widened_table(line, max(scale, 1), kernel, region, options.mode)
                for line, scale, region, length, skips in zip(
                    positions.axis_lines(),
                    self.scales,
                    regions,
                    output.shape,
                    skipped,
                    strict=False,
                )
            )
            return backend.separable_passes(
                PassPlan(source, result, tables, task.cval, shrinks=True)
            )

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
        if result is not output:
            convert(backend, result, output)

    def tables(
        self, positions: MatrixPositions, regions: Regions, options: Options, kernel: Basis
    ) -> tuple[Table, ...]:
        """Of the filtering, once the other axes have been interpolated."""
        return tuple(
            widened_table(line, scale, kernel, region, options.mode)
            if scale > 1
            else identity_table(line.length, kernel.packed.dtype)
            for line, scale, region in zip(
                positions.axis_lines(), self.scales, regions, strict=True
            )
        )


def widened_kernel(options: Options, dtype: np.dtype) -> Basis:
    """The interpolation kernel to widen."""
    if options.order == 1 or options.derivatives == "monotone":
        return make_basis(1, "spline", dtype)  # has no negative weights, so cannot overshoot
    family = "optimal" if options.derivatives == "spline" else options.derivatives
    return make_basis(3 if options.order <= 3 else 5, family, dtype)


def growth(
    lines: list[Line], regions: Regions, moved: list[bool]
) -> tuple[MatrixPositions, Regions]:
    """Interpolates along the axes that are `moved`, and keeps the stored samples of the others."""
    regions = tuple(
        r if moves else whole_region(r.stored) for r, moves in zip(regions, moved, strict=True)
    )
    kept = [Line(region.stored, 0.0, 1.0, 0.0, 0.0) for region in regions]
    return from_lines(
        [a if moves else b for a, b, moves in zip(lines, kept, moved, strict=True)]
    ), regions


def _grows_first(options: Options) -> bool:
    """Coefficients must become samples first, and limited slopes do not commute with a filter."""
    return not options.prefilter or options.derivatives == "monotone"


def _part_of(task: Task, block: Block) -> Task:
    return task._replace(positions=task.positions.block(block), output=task.output[block])


def _undo_rounding(task: Task) -> None:
    """Weights that are all positive sum to 1 only to rounding."""
    xp, source = task.backend.xp, task.source
    fill = task.cval if task.options.mode == Mode.GRID_CONSTANT else math.nan
    low = high = xp.full((), fill, task.arithmetic)
    # CuPy's nanmin would wait for the GPU.
    step = max(_SLAB_BYTES // (source[0].size * FLOAT64.itemsize), 1)
    for start in range(0, len(source), step):
        slab = source[start : start + step]
        low = xp.fmin(low, xp.fmin(slab, np.inf).min().astype(low.dtype))
        high = xp.fmax(high, xp.fmax(slab, -np.inf).max().astype(low.dtype))
    xp.clip(task.output, low, high, out=task.output)
