"""A long signal that shrinks by a simple ratio, cut into rows that share one table of weights."""

import math
from collections.abc import Iterator
from fractions import Fraction

from .._math.basis import Basis
from .._math.boundary import whole_region
from .._math.positions import Line, MatrixPositions, from_lines
from .interface import Task

_ROW_OUTPUTS = 256
_LONGEST_PERIOD = 1024
_FEWEST_ROWS = 16


def as_rows_of_one_period(task: Task, scales: tuple[float, ...], kernel: Basis) -> Iterator[Task]:
    """Tasks that together do this one. That of the rows has one more axis, in front."""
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
    margin, start = (
        math.ceil(kernel.reach * scales[0]),
        line.offset + line.origin * line.step - region.start,
    )
    held = min(region.stored, region.length - region.start)
    first = max(math.ceil((margin - start) / line.step), 0)
    start += first * line.step
    lowest, window = math.floor(start) - margin, samples + 2 * margin + 1
    rows = min((line.length - first) // outputs, (held - lowest - window) // samples + 1)
    if float(ratio) != line.step or rows < _FEWEST_ROWS or lowest < 0 or not task.options.prefilter:
        yield task
        return
    last, strided = first + rows * outputs, task.backend.xp.lib.stride_tricks.as_strided
    for end in (slice(0, first), slice(last, line.length)):
        if end.stop > end.start:
            yield task._replace(positions=positions.block((end,)), output=task.output[end])
    source, output = task.source[lowest:], task.output[first:]
    lines = [Line(rows, 0.0, 1.0, 0.0, 0.0), Line(outputs, 0.0, line.step, start - lowest, 0.0)]
    yield task._replace(
        source=strided(
            source, (rows, window, source.shape[1]), (samples * source.strides[0], *source.strides)
        ),
        regions=(whole_region(rows), whole_region(window)),
        positions=from_lines(lines),
        output=strided(
            output, (rows, outputs, output.shape[1]), (outputs * output.strides[0], *output.strides)
        ),
    )
