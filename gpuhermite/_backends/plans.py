"""Plans: the plain data that an operator hands to a back end, with a type for each kernel.

The C++ bindings (kernels/cpu/bindings) read the fields and the enum members by name, so a rename
here needs one there. A `Buffer` is an array of the back end that runs the plan.
"""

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
    """The ways to evaluate one interpolant, which give the same result up to rounding."""

    AUTOMATIC = auto()
    JETS = auto()  # each node's value and derivatives are built first, and points read those
    TAPS = auto()  # each point weighs the source's samples directly
    PASSES = auto()  # one axis at a time, from tables of weights
    FUSED = auto()  # jets that never leave a GPU's shared memory


class KernelPositions(NamedTuple):
    """Positions in the one form that kernels know: matrix(index + origin) + field + padding.

    Either the matrix or the field may be None.
    """

    shape: Shape
    tolerance: PerAxis
    origin: PerAxis
    matrix: np.ndarray | None
    field: Buffer | None  # (axes, points)
    padding: int  # samples added before each axis of the source


class PointPlan(NamedTuple):
    """A job that evaluates the interpolant of one source at any positions."""

    source: Buffer  # (axes..., channels)
    regions: Regions | None  # what `source` holds, or None if it is the whole array
    mode: Mode
    cval: float
    basis: Basis
    contain_non_finite: bool  # otherwise NaN spreads as in SciPy
    positions: KernelPositions
    output: Buffer  # (points, channels)
    method: Method
    # For Rule.CLIP. With any other rule, a back end that `clips_while_sampling` applies that too.
    clip_radii: tuple[int, ...] | None = None


class Action(Enum):
    """What a batch computes. The derivatives of each action are made of these actions again."""

    PULL = auto()  # evaluates the interpolant, from the source into the values
    PUSH = auto()  # the transpose: spreads the values over the source
    SLOPE = auto()  # the gradient of sum(pull * values) by the positions
    PULL_WITH_SLOPES = auto()  # a pull that also writes each value's gradient by position


class Move(Enum):
    """What PyTorch's padding modes do to a position outside the source, before it is sampled."""

    STAY = auto()
    CLAMP = auto()
    REFLECT_AT_CENTRES = auto()
    REFLECT_AT_EDGES = auto()


class Mapping(NamedTuple):
    """How a batch's given positions become the source's, and which derivative is evaluated.

    A position is `(given + before) * scale + after`. It is then moved, and perhaps rounded to the
    nearest sample. See kernels/core/batch.h.
    """

    scales: PerAxis
    nu: tuple[int, ...]  # the order of the derivative along each axis
    before: float = 0.0
    after: float = 0.0
    move: Move = Move.STAY
    rounds: bool = False


class BatchPlan(NamedTuple):
    """A job on many sources, the *samples* of the batch, that each have their own positions.

    All arrays start with the axis of samples. Those that the action adds to must start as zero.
    """

    action: Action
    first: PointPlan  # the first sample, with a matrix of zeros if there are matrices
    mapping: Mapping
    narrow_positions: bool  # whether positions are computed in float32
    source: Buffer  # (samples, channels, axes...), in C order for a push
    values: Buffer  # (samples, channels, points)
    positions: Buffer  # (samples, axes, points), or float64 matrices in C order
    slopes: Buffer | None  # as `positions`, or beside a pull (samples, channels, axes, points)
    repeatable: bool  # sums have the same bits each time, even at a cost


class PassPlan(NamedTuple):
    """A job of separable passes, which apply one table of weights along each axis in turn."""

    source: Buffer  # (axes..., channels)
    output: Buffer
    tables: tuple[Table, ...]
    cval: float = 0.0
    # A GPU then lets a non-finite sample count even without weight, and reports none.
    spreads_non_finite: bool = False
    shrinks: bool = False  # the tables have wide kernels, and no axis grows


class NonFiniteReport(NamedTuple):
    """A sign that passes may have met NaN or infinity. A GPU knows only once they have run."""

    flag: Buffer | None = None  # on the GPU: set if they did


class BlendPlan(NamedTuple):
    """A job that makes a video frame between two others. See kernels/core/blend.h.

    All arrays are in C order.
    """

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
    """A job that resizes scores and keeps only the best class. See kernels/core/argmax.h."""

    scores: Buffer  # (classes, depth, height, width)
    output: Buffer  # unsigned, in C order
    axes: tuple[ArgmaxAxis, ...]


class PrefilterPlan(NamedTuple):
    """A job that turns samples into B-spline coefficients along one axis."""

    lines: Buffer  # (outer, length, inner) in C order, filtered in place along the middle axis
    poles: tuple[float, ...]
    mode: Mode


class NodeRule(Enum):
    """What a `NodePlan` does to the derivatives at each node."""

    REPAIR_FIRST = auto()  # replaces first derivatives that a non-finite neighbour has reached
    REPAIR_SECOND = auto()  # the same for second derivatives
    LIMIT_SLOPES = auto()  # writes the slopes of monotone interpolation


class NodeAxis(NamedTuple):
    """One axis of a `NodePlan`'s values, with the coordinates of its nodes."""

    nodes: Buffer | None  # None for unit spacing
    length: int
    stride: int  # in elements
    multiplicity: int


class NodePlan(NamedTuple):
    """A job on whole arrays of derivatives, both in C order. See kernels/core/nodes.h."""

    rule: NodeRule
    values: Buffer
    derivatives: Buffer
    axes: tuple[NodeAxis, ...]
    mode: Mode
    fill: float


class Outside(Enum):
    """What a `HermiteSpline` gives at points beyond its grid."""

    FILL = auto()
    EXTRAPOLATE = auto()


class SplinePlan(NamedTuple):
    """A job that evaluates a `HermiteSpline` at scattered points."""

    data: Buffer  # grid + multiplicity + (channels,), in C order
    axes: tuple[Windows, ...]
    nu: tuple[int, ...]  # the order of the derivative along each axis
    # The basis of the cell [0, 1], if all windows have two nodes of one low multiplicity.
    unit_cell: np.ndarray | None
    points: Buffer  # (axes, count)
    output: Buffer
    gradient: bool
    outside: Outside
    fill: tuple[float, float]  # for even and odd channels: the real and the imaginary part
