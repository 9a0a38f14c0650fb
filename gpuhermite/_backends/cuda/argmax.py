"""The launches for `resize_argmax`, which finds the best class at each point of a new grid.

The first marks the classes that can win in each cell of the scores. The second interpolates only
those, for each output.
"""

import numpy as np

from ..extension import code_of, host
from ..plans import ArgmaxPlan
from . import catalog, constants
from .job import strides_of
from .launch import launch, tiles_of
from .memory import pointer
from .replay import allocate

_CLASSES_PER_WORD = 32  # kClassesPerWord in kernels/core/argmax.h


def run_argmax(plan: ArgmaxPlan) -> None:
    """Fill the plan's output. The scratch is one bit for each score."""
    host().check_argmax(plan)
    scores, output = plan.scores, plan.output
    (classes, *cell_shape), (class_stride, *strides) = scores.shape, strides_of(scores)
    tables = [tuple(map(constants.upload, axis)) for axis in plan.axes]
    axes = [
        (*map(pointer, tables[a]), cell_shape[a], strides[a], output.shape[a], output.strides[a])
        for a in range(3)
    ]
    types = code_of(scores.dtype), code_of(output.dtype)
    job = pointer(scores), pointer(output), axes, classes, class_stride, *types
    words = -(-classes // _CLASSES_PER_WORD)
    candidates = allocate((words, *cell_shape), np.dtype(np.uint32))
    for name, shape in (("find_candidates", tuple(cell_shape)), ("choose_class", output.shape)):
        kernel, tiles = catalog.argmax_step(name, plan.axes[0].fractions.dtype), tiles_of(shape)
        launch(kernel, tiles.total, job, pointer(candidates), shape, tiles)
