"""What an operator hands to a back end: plain data, which the bindings read by name."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._base.arrays import Buffer, Shape
from .._math.basis import Basis
from .._math.boundary import Mode
from .._math.positions import PerAxis
from .._math.regions import Regions
from .._math.tables import Table
from .._math.windows import Windows

FRAME_PADDING = 5  # kFramePadding in kernels/core/blend.h


class Method(Enum):
    """The ways to evaluate one interpolant."""

    AUTOMATIC = auto()
    JETS = auto()
    TAPS = auto()
    PASSES = auto()
    FUSED = auto()  # jets that never leave a GPU's shared memory


class Formula(NamedTuple):
    """The one form of positions that kernels know: matrix(index + origin) + field + padding."""

    shape: Shape
    tolerance: PerAxis
    origin: PerAxis
    matrix: np.ndarray | None
    field: Buffer | None  # (axes, points)
    padding: int  # samples added before each axis of the source


class PointPlan(NamedTuple):
    source: Buffer  # (axes..., channels)
    regions: Regions | None
    mode: Mode
    cval: float
    basis: Basis
    contain_holes: bool  # otherwise NaN spreads as in SciPy
    positions: Formula
    output: Buffer  # (points, channels)
    method: Method
    # For Rule.CLIP. With any other rule, a back end that `clips_while_sampling` applies that too.
    clip_radii: tuple[int, ...] | None = None


class Action(Enum):
    PULL = auto()
    PUSH = auto()
    SLOPE = auto()
    PULL_WITH_SLOPES = auto()


class Move(Enum):
    STAY = auto()
    CLAMP = auto()
    REFLECT_AT_CENTRES = auto()
    REFLECT_AT_EDGES = auto()


class Mapping(NamedTuple):
    """From given positions to the source's, and a derivative. See kernels/core/batch.h."""

    scales: PerAxis
    nu: tuple[int, ...]
    before: float = 0.0
    after: float = 0.0
    move: Move = Move.STAY
    rounds: bool = False


class BatchPlan(NamedTuple):
    """All arrays start with the axis of samples. Those that are added to start as zero."""

    action: Action
    first: PointPlan  # the first sample, with a matrix of zeros if there are matrices
    mapping: Mapping
    narrow_positions: bool  # computed in float32
    source: Buffer  # (samples, channels, axes...), in C order for a push
    values: Buffer  # (samples, channels, points)
    positions: Buffer  # (samples, axes, points), or float64 matrices in C order
    slopes: Buffer | None  # as `positions`, or beside a pull (samples, channels, axes, points)
    repeatable: bool  # sums have the same bits each time, even at a cost


class PassPlan(NamedTuple):
    source: Buffer  # (axes..., channels)
    output: Buffer
    tables: tuple[Table, ...]
    cval: float = 0.0
    # A GPU then lets a non-finite sample count even without weight, and reports no holes.
    spreads_holes: bool = False
    shrinks: bool = False  # by wide kernels, and on no axis grows


class Holes(NamedTuple):
    """Passes may have met a non-finite sample. A GPU knows for sure only once they have run."""

    flag: Buffer | None = None  # on the GPU: set if they did


class BlendPlan(NamedTuple):
    """See kernels/core/blend.h. All arrays are in C order."""

    earlier: Buffer  # (channels, height, width), with FRAME_PADDING on each side
    later: Buffer
    stillness: Buffer  # (height, width), of the same type
    fields: Buffer  # (6 * guesses + 1, height, width), of the same type and any size
    output: Buffer  # (height, width, channels)


class ArgmaxAxis(NamedTuple):
    """Output i lies `fractions[i]` of the way from sample `cells[i]` to the next."""

    cells: np.ndarray  # int64, never descending
    fractions: np.ndarray  # of the type that the arithmetic is done in


class ArgmaxPlan(NamedTuple):
    """See kernels/core/argmax.h."""

    scores: Buffer  # (classes, depth, height, width)
    output: Buffer  # unsigned, in C order
    axes: tuple[ArgmaxAxis, ...]


class PrefilterPlan(NamedTuple):
    lines: Buffer  # (outer, length, inner) in C order, filtered in place along the middle axis
    poles: tuple[float, ...]
    mode: Mode


class NodeRule(Enum):
    MEND_FIRST = auto()
    MEND_SECOND = auto()
    LIMIT_SLOPES = auto()


class NodeAxis(NamedTuple):
    nodes: Buffer | None  # None for unit spacing
    length: int
    stride: int  # in elements
    multiplicity: int


class NodePlan(NamedTuple):
    """See kernels/core/nodes.h. Both arrays are in C order."""

    rule: NodeRule
    values: Buffer
    derivatives: Buffer
    axes: tuple[NodeAxis, ...]
    mode: Mode
    fill: float


class Outside(Enum):
    FILL = auto()
    EXTRAPOLATE = auto()


class SplinePlan(NamedTuple):
    data: Buffer  # grid + multiplicity + (channels,), in C order
    axes: tuple[Windows, ...]
    nu: tuple[int, ...]
    unit_cell: np.ndarray | None  # its basis, if all windows are two nodes of one low multiplicity
    points: Buffer  # (axes, count)
    output: Buffer
    gradient: bool
    outside: Outside
    fill: tuple[float, float]  # for even and odd channels
