"""The transpose of sampling: each value is spread over the samples that its position would read."""

from typing import cast

from .._arguments.options import Options
from .._backends.plans import Mapping
from .._base.arrays import Buffer, first_axis_last
from .batch import Batch
from .interface import Task
from .sample import formula_of


class Splat:
    """Its task's source holds the values, one for each position."""

    def margins(self, options: Options, ndim: int) -> tuple[int, ...]:
        raise TypeError("values cannot be a Dask array here: compute them first")

    def __call__(self, task: Task) -> None:
        shape, channels = task.output.shape[:-1], task.output.shape[-1]
        if not task.source.size:
            task.output[...] = 0
            return
        field = cast(Buffer, formula_of(task.positions).field)
        mapping = Mapping((1.0,) * len(shape), (0,) * len(shape))
        batch = Batch(
            task.backend,
            task.options,
            field[None],
            False,
            task.positions.shape,
            mapping,
            task.positions.tolerance,
            repeatable=True,
        )
        values = task.source.astype(task.arithmetic, copy=False).reshape((-1, channels)).T
        task.output[...] = first_axis_last(batch.push(values[None], shape)[0])
