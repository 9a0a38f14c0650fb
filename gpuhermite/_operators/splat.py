"""The operator behind `splat`, the transpose of sampling.

Each value is spread over the samples that its position would read, with the same weights. A
`Task` holds the arrays, positions and options of one call. A `Batch` does the work, as a batch of
one source, and its `push` is that spreading.
"""

from typing import TYPE_CHECKING, NamedTuple, cast

from .._arguments.options import Options
from .._backends.plans import Mapping
from .._base.arrays import Buffer, Shape, first_axis_last
from .batch import Batch
from .interface import Task, TensorTask
from .points import kernel_positions

if TYPE_CHECKING:
    from torch import Tensor


class Splat(NamedTuple):
    """An operator that spreads its source, which has a value for each position, over the output."""

    shape: Shape  # of the output, without its channels

    def footprint(self, shape: Shape, options: Options) -> None:
        """Return None, for no bound on what a part of the output reads: any value may add to it."""

    def with_gradients(self, task: TensorTask) -> "Tensor":
        """Return the spread values as a tensor that PyTorch can differentiate."""
        return task.steps.splat(task, self.shape)

    def __call__(self, task: Task) -> None:
        """Fill the task's output with the sums of the values that are spread to each sample."""
        shape, channels = self.shape, task.output.shape[-1]
        if not task.source.size:
            task.output[...] = 0
            return
        field = cast(Buffer, kernel_positions(task.positions).field)
        # The positions are used unscaled, and the weights are the interpolant's, not a slope's.
        mapping = Mapping(scales=(1.0,) * len(shape), nu=(0,) * len(shape))
        batch = Batch(
            task.backend,
            task.options,
            positions=field[None],
            by_matrix=False,
            shape=task.positions.shape,
            mapping=mapping,
            tolerance=task.positions.tolerance,
            repeatable=True,  # so that a GPU gives the same sums in every run
        )
        values = task.source.astype(task.arithmetic, copy=False).reshape((-1, channels)).T
        task.output[...] = first_axis_last(batch.push(values[None], shape)[0])
