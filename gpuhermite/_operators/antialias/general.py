"""Antialiasing for any matrix, affine or projective.

Each tile of the output takes up to three stages: the input is shrunk along its own axes to a level,
the level is sampled through the matrix on a grid that may be finer than the output's, and that grid
is filtered down along the output's axes. factors.py says why, and by how much.

A *level* is a shrunk copy of the input, as in an image pyramid, and a *tile* is a block of the
output that is filtered in one way.

A `Task` holds the source, positions, output and options of one call, and a `TensorTask` is its
counterpart for PyTorch's gradients. `Regions` give the range of an array that is read on each axis.
A level of None stands for the input itself.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arguments.options import Options
from ..._base.arrays import Buffer, Shape
from ..._math.positions import KnownPositions, MatrixPositions
from ..._math.regions import Regions, is_void, parts_of, union
from ..convert import fill
from ..footprint import Footprint
from ..interface import Task, TensorTask
from ..sample import SAMPLE
from .aligned import AlignedShrink
from .levels import Level
from .stages import LevelKey, Planner, Sampling, Stages
from .tiles import Tile, Tree, tiles_of

if TYPE_CHECKING:
    from torch import Tensor


class GeneralShrink(NamedTuple):
    """An operator that antialiases through a matrix. A task covers a block of `positions`."""

    positions: MatrixPositions
    source_shape: Shape

    def footprint(self, shape: Shape, options: Options) -> Footprint:
        """Return how far the output's points read in a source of this shape."""
        matrix, ndim = self.positions.matrix, len(shape)
        depth = abs(matrix[-1, -1]) if self.positions.is_projective else 1.0
        steps = np.linalg.norm(matrix[:ndim, :-1], axis=1) / (depth or 1.0)
        typical = AlignedShrink(tuple(np.minimum(steps, shape).tolist())).footprint(shape, options)
        shared = {field.name: getattr(typical, field.name) for field in fields(typical)}
        return _StagedFootprint(**shared, positions=self.positions, options=options)

    def __call__(self, task: Task) -> None:
        """Fill the task's output, with only those parts of each level that it reads."""
        if task.source.size == 0:
            fill(task.backend, task.output, task.cval)
            return
        assert isinstance(task.positions, MatrixPositions)
        planner = Planner(self.positions, self.source_shape, task.options)
        wanted = planner.box_of(task.positions)
        tree = planner.tiling.tree(wanted, channels=task.source.shape[-1])
        for key, tiles in _stages_by_level(planner, tree).items():
            on_level, level = task, planner.levels[key]
            if level is not None:
                on_level = _with_level(task, level, _regions_sampled_by(tiles))
            for stages in tiles:
                _run_stages(on_level._replace(output=task.output[stages.box.block(wanted)]), stages)

    def with_gradients(self, task: TensorTask) -> "Tensor":
        """Return the antialiased samples as a tensor, by steps that PyTorch can differentiate."""
        planner = Planner(self.positions, self.source_shape, task.options)
        matrix = task.matrix
        if matrix is not None and not self.positions.is_projective:
            matrix = task.steps.concatenate([matrix, matrix.new_tensor(planner.matrix[-1:])], 0)

        @cache
        def samples_of(key: LevelKey) -> "Tensor":
            """Return all samples of a level."""
            if (level := planner.levels[key]) is None:
                return task.source
            return level.shrink.with_gradients(
                task._replace(positions=level.positions, matrix=None)
            )

        def resample(tree: Tree) -> "Tensor":
            """Return the block of the output that a tree of tiles covers."""
            if isinstance(tree, Tile):
                stages = planner.stages(tree)
                on_level = task._replace(source=samples_of(stages.level), matrix=matrix)
                return _stages_with_gradients(on_level, stages)
            halves = resample(tree.lower), resample(tree.upper)
            return task.steps.concatenate(halves, 2 + tree.axis)

        return resample(planner.tiling.tree(planner.tiling.whole, channels=task.source.shape[1]))


@dataclass(frozen=True)
class _StagedFootprint(Footprint):
    """A footprint that follows the stages back to the input. Its `reach` is only typical."""

    positions: MatrixPositions  # of the whole output
    options: Options

    @property
    def is_exact(self) -> bool:
        """False, since points may read beyond `reach`."""
        return False

    def regions(self, positions: KnownPositions) -> Regions:
        """Return the part of the input that a block of the output reads, through all its levels."""
        assert isinstance(positions, MatrixPositions)
        planner = Planner(self.positions, self.shape, self.options)
        tree = planner.tiling.tree(planner.box_of(positions), channels=0)
        needed = []
        for key, tiles in _stages_by_level(planner, tree).items():
            regions, level = _regions_sampled_by(tiles), planner.levels[key]
            if level is None:
                needed.append(regions)
                continue
            footprint = level.shrink.footprint(self.shape, self.options)
            for block, _ in parts_of(regions):
                needed.append(footprint.regions(level.positions.block(block)))
        return union(needed)


def _stages_by_level(planner: Planner, tree: Tree) -> dict[LevelKey, list[Stages]]:
    """Return the stages of each tile in a tree, grouped by the level that they sample."""
    grouped = defaultdict(list)
    for stages in map(planner.stages, tiles_of(tree)):
        grouped[stages.level].append(stages)
    return grouped


def _regions_sampled_by(tiles: Iterable[Stages]) -> Regions:
    """Return the range, on each axis, of the level's samples that these tiles read."""
    samplings = (stages.sampling for stages in tiles)
    return union(
        [SAMPLE.footprint(s.source_shape, s.options).regions(s.positions) for s in samplings]
    )


def _with_level(task: Task, level: Level, regions: Regions) -> Task:
    """Make these regions of a level, and return the task that has them as its source."""
    shape = (*(region.stored for region in regions), task.source.shape[-1])
    samples = task.backend.empty(shape, task.arithmetic)
    if is_void(regions):
        return task._replace(source=samples[:0], regions=regions)
    for block, stored in parts_of(regions):
        level.shrink(task._replace(positions=level.positions.block(block), output=samples[stored]))
    return task._replace(source=samples, regions=regions)


def _run_stages(task: Task, stages: Stages) -> None:
    """Fill one tile from its level, which is the task's source."""
    backend, sampling = task.backend, stages.sampling
    sample = task._replace(positions=sampling.positions, options=sampling.options)
    if stages.filter is None:
        SAMPLE(sample)
        return
    fine = backend.empty((*sampling.positions.shape, task.source.shape[-1]), task.arithmetic)
    SAMPLE(sample._replace(output=fine))
    shrink, positions, options = stages.filter
    shrink(Task(backend, fine, None, positions, task.output, options))
    if stages.outside is not None:
        cval = backend.empty((1,), task.output.dtype)
        fill(backend, cval, task.cval)
        backend.xp.copyto(task.output, cval, where=_points_outside(task, stages.outside))


def _points_outside(task: Task, outside: Sampling) -> Buffer:
    """Return a mask of (tile shape..., 1) that is True where a point misses the input.

    `outside` samples an array of zeros with a `cval` of 1, and so gives 1 at just those points.
    """
    zeros = task.backend.zeros((*outside.source_shape, 1), task.arithmetic)
    is_outside = task.backend.empty((*outside.positions.shape, 1), np.dtype(bool))
    SAMPLE(Task(task.backend, zeros, None, outside.positions, is_outside, outside.options))
    return is_outside


def _stages_with_gradients(task: TensorTask, stages: Stages) -> "Tensor":
    """Return one tile of the output, computed by steps that PyTorch can differentiate.

    The task's source is the tile's level. Its matrix maps the whole output to the input, and is
    None unless it needs gradients.
    """
    steps, sampling, matrix = task.steps, stages.sampling, task.matrix
    if matrix is not None:
        matrix = matrix.new_tensor(sampling.after) @ matrix @ matrix.new_tensor(sampling.before)
        matrix = matrix[: len(sampling.positions.matrix)]
    result = steps.sample(
        TensorTask(steps, task.source, sampling.positions, sampling.options, matrix)
    )
    if stages.filter is not None:
        shrink, positions, options = stages.filter
        result = shrink.with_gradients(TensorTask(steps, result, positions, options))
    if (outside := stages.outside) is not None:
        zeros = result.new_zeros((1, 1, *outside.source_shape))
        found = steps.values(SAMPLE, TensorTask(steps, zeros, outside.positions, outside.options))
        result = result.where(found == 0, task.options.cval.real)
    return result
