"""Antialiasing for a map along the axes, such as a resize or a zoom.

An axis that shrinks is *filtered*: its interpolation kernel is widened by the same factor, and
applied from a table of weights. Any other axis is interpolated as usual, or merely copied. The
general case (general.py) is built from this one.

A `Task` (../interface.py) holds the source, positions and output. A `Line` is the evenly spaced
positions on one axis, and a `Region` is the part of an axis that the source holds.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arguments.options import Options
from ..._backends.plans import NonFiniteReport, PassPlan
from ..._base.arrays import Buffer, Shape, dtype_of
from ..._base.dtypes import FLOAT64
from ..._math.basis import Basis, make_basis
from ..._math.positions import Block, KnownPositions, Line, MatrixPositions, from_lines
from ..._math.regions import Regions, whole_region
from ..._math.tables import Table, identity_table
from .. import clip
from ..convert import convert, fill
from ..footprint import Footprint
from ..interface import Task, TensorTask
from ..sample import SAMPLE
from .kernel import inside_stretch, kernel_for, widened_table
from .long_lines import as_rows_of_one_period

if TYPE_CHECKING:
    from torch import Tensor

# The output is done in slabs, so that neither an intermediate array nor a table exceeds this.
_SLAB_BYTES = 24 << 20


class AlignedShrink(NamedTuple):
    """An operator that filters the axes that shrink, and interpolates along the others."""

    scales: tuple[float, ...]  # the factors that widen the kernel, where they exceed 1

    def footprint(self, shape: Shape, options: Options) -> Footprint:
        """Return how far the output's points read in a source of this shape."""
        reach = kernel_for(options).reach
        margins = (math.ceil(reach * scale) if scale >= 1 else clip.RADIUS for scale in self.scales)
        return Footprint.of(shape, options, tuple(margins))

    def __call__(self, task: Task) -> None:
        """Fill the task's output."""
        if task.source.size == 0:
            fill(task.backend, task.output, task.cval)
            return
        options = task.options
        regions = task.regions or tuple(map(whole_region, task.source.shape[:-1]))
        unclipped = task._replace(regions=regions, options=options._replace(clip=False))
        inside = self._fill_outside(task, regions, kernel_for(options))
        if not task.output[inside].size:
            return
        kernel = kernel_for(options, task.arithmetic)
        for part in as_rows_of_one_period(_part_of(unclipped, inside), self.scales, kernel):
            added_axes = part.source.ndim - task.source.ndim
            shrink = AlignedShrink((1.0,) * added_axes + self.scales)
            for slab in shrink._slabs(part):
                shrink._resample(slab)
        if options.clips:
            clip.clip_results(task, self._clip_radii)
        elif options.derivatives == "monotone" and task.output.dtype.kind == "f":
            _undo_rounding(_part_of(task, inside))

    def with_gradients(self, task: TensorTask) -> "Tensor":
        """Return the output as a tensor, with the gradients of interpolating and then filtering."""
        steps, options, source = task.steps, task.options, task.source
        unclipped = task._replace(options=options._replace(clip=False))
        lines, regions = _lines_of(task.positions), tuple(map(whole_region, source.shape[2:]))
        interpolated = [scale <= 1 for scale in self.scales]
        if any(interpolated) or not options.prefilter:
            positions, _ = _interpolation(lines, regions, interpolated)
            source = steps.sample(unclipped._replace(positions=positions))
        kernel = kernel_for(options, dtype_of(source))
        tables = self._tables(lines, regions, options, kernel, interpolated)
        result = steps.through_tables(
            source, tables, steps.values(self, unclipped), options.compute
        )
        if not options.clips:
            return result
        return clip.clip_with_gradients(
            result, steps.values(self, task), steps.resampler(task), options.mode, self._clip_radii
        )

    @property
    def _clip_radii(self) -> tuple[int, ...]:
        """The radii of the widened kernel's main lobe."""
        return tuple(max(math.ceil(scale), clip.RADIUS) for scale in self.scales)

    def _fill_outside(
        self, task: Task, regions: Regions, kernel: Basis, copied: Sequence[bool] = ()
    ) -> Block:
        """Write `cval` where the kernel reaches no sample, and return the slices of the rest.

        An axis that is marked in `copied` is not resampled, so all of it counts as inside.
        """
        inside = []
        for axis, (line, scale) in enumerate(
            zip(_lines_of(task.positions), self.scales, strict=True)
        ):
            reach, stretch = kernel.reach * max(scale, 1), slice(0, task.output.shape[axis])
            if not (copied and copied[axis]):
                stretch = inside_stretch(line, regions[axis].length, task.options.mode, reach)
            for outside in (slice(stretch.start), slice(stretch.stop, None)):
                fill(task.backend, task.output[(*(slice(None),) * axis, outside)], task.cval)
            inside.append(stretch)
        return tuple(inside)

    def _slabs(self, task: Task) -> Iterator[Task]:
        """Yield the task in parts, halved until their intermediate arrays and tables are small."""
        shape, (*stored, channels) = task.positions.shape, task.source.shape
        interpolated, interpolates_first = self._interpolated(task), _interpolates_first(task)
        # Between its two steps, some axes have their new lengths and the others their old ones.
        has_new_length = [True] * len(shape)
        if any(interpolated):
            has_new_length = [each == interpolates_first for each in interpolated]
        intermediate = channels * math.prod(np.where(has_new_length, shape, stored).tolist())
        if not any(interpolated) and _is_all_finite(task):
            intermediate = 0  # `_filter` needs no second array for non-finite results
        taps = kernel_for(task.options).tap_count
        tables = [n * taps * max(scale, 1) for n, scale in zip(shape, self.scales, strict=True)]
        if intermediate > max(tables):
            axis = int(np.argmax(np.multiply(shape, has_new_length)))
        else:
            axis = int(np.argmax(tables))
        if max(intermediate, *tables) * task.arithmetic.itemsize <= _SLAB_BYTES or shape[axis] == 1:
            yield task
            return
        whole = [slice(0, length) for length in shape]
        for half in (slice(0, shape[axis] // 2), slice(shape[axis] // 2, shape[axis])):
            yield from self._slabs(_part_of(task, (*whole[:axis], half, *whole[axis + 1 :])))

    def _interpolated(self, task: Task) -> list[bool]:
        """Tell for each axis whether it is interpolated: not filtered, nor merely copied."""
        return [
            scale <= 1 and not (line.is_on_samples and task.options.prefilter)
            for line, scale in zip(_lines_of(task.positions), self.scales, strict=True)
        ]

    def _resample(self, task: Task) -> None:
        """Fill one slab. Where it may, it filters first, which leaves less to interpolate."""
        assert task.regions
        backend, channels = task.backend, task.source.shape[-1]
        lines, interpolated = _lines_of(task.positions), self._interpolated(task)
        if not any(interpolated) and task.options.prefilter:
            self._filter(task, interpolated)
        elif _interpolates_first(task):
            positions, regions = _interpolation(lines, task.regions, interpolated)
            between = backend.empty((*positions.shape, channels), task.arithmetic)
            SAMPLE(task._replace(regions=regions, positions=positions, output=between))
            self._filter(task._replace(source=between), interpolated)
        else:
            shape = np.where(interpolated, task.source.shape[:-1], task.positions.shape).tolist()
            between = backend.empty((*shape, channels), task.arithmetic)
            self._filter(task._replace(output=between), interpolated)
            held = tuple(
                region if is_interpolated else whole_region(length)
                for region, length, is_interpolated in zip(
                    task.regions, shape, interpolated, strict=True
                )
            )
            positions, regions = _interpolation(lines, held, interpolated)
            SAMPLE(task._replace(source=between, regions=regions, positions=positions))

    def _filter(self, task: Task, copied: list[bool]) -> None:
        """Fill the output by filtering all axes but the `copied` ones.

        Results that a non-finite sample has reached are taken from the narrower linear kernel.
        """
        backend, output, options, dtype = task.backend, task.output, task.options, task.arithmetic
        lines = [
            line._replace(length=length)
            for line, length in zip(_lines_of(task.positions), output.shape[:-1], strict=True)
        ]

        def run(kernel: Basis, result: Buffer) -> NonFiniteReport | None:
            """Filter into `result` by a kernel, and return any report of non-finite samples."""
            assert task.regions
            tables = self._tables(lines, task.regions, options, kernel, copied)
            plan = PassPlan(task.source, result, tables, task.cval, shrinks=True)
            return backend.separable_passes(plan)

        result = output
        if output.dtype.kind != "f" and not _is_all_finite(task):
            result = backend.empty(output.shape, dtype)
        kernel = kernel_for(options, dtype)
        non_finite = run(kernel, result)
        if non_finite is not None and kernel.terms > 2 and options.derivatives != "spline":
            assert task.regions
            linear, narrow = backend.empty(output.shape, dtype), make_basis(1, "spline", dtype)
            run(narrow, linear)
            self._fill_outside(task._replace(output=linear), task.regions, narrow, copied)
            result[...] = backend.xp.where(backend.xp.isfinite(result), result, linear)
        if result is not output:
            convert(backend, result, output)

    def _tables(
        self,
        lines: list[Line],
        regions: Regions,
        options: Options,
        kernel: Basis,
        copied: list[bool],
    ) -> tuple[Table, ...]:
        """Return the table of weights for each axis. That of a `copied` axis is the identity."""
        return tuple(
            identity_table(line.length, kernel.packed.dtype)
            if is_copied
            else widened_table(line, max(scale, 1), kernel, region, options.mode)
            for line, scale, region, is_copied in zip(
                lines, self.scales, regions, copied, strict=True
            )
        )


def _lines_of(positions: KnownPositions) -> list[Line]:
    """Return the evenly spaced positions along each axis of an aligned matrix."""
    assert isinstance(positions, MatrixPositions)
    return positions.axis_lines()


def _interpolation(
    lines: list[Line], regions: Regions, interpolated: list[bool]
) -> tuple[MatrixPositions, Regions]:
    """Return the positions and regions that interpolate some axes, and copy the others."""
    new_lines, new_regions = list(lines), list(regions)
    for axis, region in enumerate(regions):
        if not interpolated[axis]:
            new_lines[axis] = Line(region.stored, origin=0.0, step=1.0, offset=0.0, tolerance=0.0)
            new_regions[axis] = whole_region(region.stored)
    return from_lines(new_lines), tuple(new_regions)


def _interpolates_first(task: Task) -> bool:
    """Tell whether interpolation must come before filtering.

    Without `prefilter`, the source holds spline coefficients, which must become samples first. The
    limited slopes of monotone interpolation do not commute with a filter.
    """
    return not task.options.prefilter or task.options.derivatives == "monotone"


def _is_all_finite(task: Task) -> bool:
    """Tell whether the source's type and `cval` rule out NaN and infinity."""
    return task.source.dtype.kind != "f" and math.isfinite(task.cval)


def _part_of(task: Task, block: Block) -> Task:
    """Return the task for a block of the output."""
    return task._replace(positions=task.positions.block(block), output=task.output[block])


def _undo_rounding(task: Task) -> None:
    """Clamp the output to the source's range, since positive weights sum to 1 only roughly."""
    xp, source = task.backend.xp, task.source
    padding = task.cval if task.options.mode.pads_with_cval else math.nan
    low = high = xp.full((), padding, task.arithmetic)
    # CuPy's nanmin would wait for the GPU.
    step = max(_SLAB_BYTES // (source[0].size * FLOAT64.itemsize), 1)
    for start in range(0, len(source), step):
        slab = source[start : start + step]
        low = xp.fmin(low, xp.fmin(slab, np.inf).min().astype(low.dtype))
        high = xp.fmax(high, xp.fmax(slab, -np.inf).max().astype(low.dtype))
    xp.clip(task.output, low, high, out=task.output)
