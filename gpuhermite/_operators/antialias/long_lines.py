"""A shortcut for a long 1-D signal that shrinks by a simple ratio.

Its weights repeat with the period of that ratio. So the signal is viewed as overlapping rows of
whole periods, which share one small table in place of a table as long as the output.

A `Task` holds the arrays, positions and options of one call. A `Line` is the evenly spaced
positions of the outputs on one axis, and a region is the part of the input's axis in memory.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from types import ModuleType

from ..._base.arrays import Buffer
from ..._math.basis import Basis
from ..._math.positions import Line, MatrixPositions, from_lines
from ..._math.regions import whole_region
from ..interface import Task

_ROW_OUTPUTS = 256  # a row has at least so many
_LONGEST_PERIOD = 1024  # in outputs
_FEWEST_ROWS = 16  # with fewer, sharing the table saves too little


def as_rows_of_one_period(task: Task, scales: tuple[float, ...], kernel: Basis) -> Iterator[Task]:
    """Yield tasks that together do this one: the two ends, and then the rows between them.

    The task of the rows has one more axis, in front. A task that does not suit is yielded whole.
    `scales` has for each axis the factor by which `kernel` is widened.
    """
    positions = task.positions
    assert isinstance(positions, MatrixPositions) and task.regions
    line, region = positions.axis_lines()[0], task.regions[0]
    if len(scales) > 1 or line.length < _FEWEST_ROWS * _ROW_OUTPUTS or line.step < 1:
        yield task
        return
    ratio = Fraction(line.step).limit_denominator(_LONGEST_PERIOD)
    periods = math.ceil(_ROW_OUTPUTS / ratio.denominator)
    outputs, samples = periods * ratio.denominator, periods * ratio.numerator
    # The rows cover the outputs whose kernels lie in memory as they are.
    margin = math.ceil(kernel.reach * scales[0])
    start = line.offset + line.origin * line.step - region.start
    held = min(region.stored, region.length - region.start)
    first = max(math.ceil((margin - start) / line.step), 0)
    start += first * line.step
    lowest, window = math.floor(start) - margin, samples + 2 * margin + 1
    rows = min((line.length - first) // outputs, (held - lowest - window) // samples + 1)
    if float(ratio) != line.step or rows < _FEWEST_ROWS or lowest < 0 or not task.options.prefilter:
        yield task
        return
    last = first + rows * outputs
    for end in (slice(0, first), slice(last, line.length)):
        if end.stop > end.start:
            yield task._replace(positions=positions.block((end,)), output=task.output[end])
    lines = [Line(rows, 0.0, 1.0, 0.0, 0.0), Line(outputs, 0.0, line.step, start - lowest, 0.0)]
    xp = task.backend.xp
    yield task._replace(
        source=_as_rows(xp, task.source[lowest:], rows, window, samples),
        regions=(whole_region(rows), whole_region(window)),
        positions=from_lines(lines),
        output=_as_rows(xp, task.output[first:], rows, outputs, outputs),
    )


def _as_rows(xp: ModuleType, line: Buffer, rows: int, length: int, step: int) -> Buffer:
    """Return a view of (samples, channels) as rows of `length` that start `step` samples apart."""
    # The bindings trust a view, so this is the last place that can see an overrun.
    if (rows - 1) * step + length > len(line):
        raise ValueError(f"invalid plan: {rows} rows of {length} exceed {len(line)} samples")
    shape, strides = (rows, length, line.shape[1]), (step * line.strides[0], *line.strides)
    return xp.lib.stride_tricks.as_strided(line, shape, strides)
