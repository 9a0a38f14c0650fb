"""The catalog of CUDA kernels: a function for each, which gives its source and its parameters.

A kernel depends only on the kind of job: float type, index width, ranks and basis. Shapes,
matrices, modes, element types and `cval` are parameters, and compile nothing.

In the functions' arguments, `real` is the type of the arithmetic and `index` that of offsets. The
top of each kernel's file in kernels/cuda says what it does.

*Jets* are the values and derivatives at the source's nodes. A batch *pulls* (samples its sources),
*pushes* (the transpose of that), or finds *slopes* (the derivatives by position). *Taps* are the
source's samples, weighted directly without jets. A *tile* is the work of one block of threads, and
a *box* is the part of the source whose jets are in memory at once. `output_axes` is the output's
number of axes.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.dtypes import FLOAT32, FLOAT64
from ..._math.basis import Basis
from ..extension import code_of
from ..plans import Action
from . import structs
from .structs import INT, INT64, POINTER, struct

_C_TYPES = {"float32": "float", "float64": "double", "int32": "int", "int64": "long long"}
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


class Kind(NamedTuple):
    """The number of axes and the shape of the basis, which are constants in a kernel."""

    ndim: int
    terms: int  # the weights of a point on one axis
    multiplicity: int  # the terms at one node
    radius: int  # of the derivative filters
    rule: int  # the code of the basis's `Rule`

    @classmethod
    def of(cls, basis: Basis, ndim: int) -> "Kind":
        """Return the kind of a job with this basis on a source of `ndim` axes."""
        return cls(ndim, basis.terms, basis.multiplicity, basis.radius, code_of(basis.rule))


class Kernel(NamedTuple):
    """One instance of a kernel template, with the NumPy mirror of its parameter struct."""

    name: str  # also that of its .cu file, and in CamelCase that of its template
    arguments: tuple[object, ...]
    parameters: np.dtype

    def source(self) -> str:
        """Return the text to compile, with all headers inlined.

        CuPy's cache would not notice a change to an included file.
        """
        template = self.name.title().replace("_", "")
        arguments = ", ".join(map(_in_cpp, self.arguments))
        body = _with_includes(next(_kernel_folder().rglob(f"{self.name}.cu")), set())
        return f"{body}\nGH_KERNEL({self.name}, gh::cuda::{template}<{arguments}>)\n"


def _kernel_folder() -> Path:
    """Return the folder of kernel sources, in the installed package or else in the checkout."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


def _with_includes(path: Path, seen: set[Path]) -> str:
    """Return a file's text with its includes inlined, but for the files that are in `seen`."""
    if path in seen:
        return ""
    seen.add(path)
    text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
    return _INCLUDE.sub(lambda line: _with_includes((path.parent / line[1]).resolve(), seen), text)


def _in_cpp(argument: object) -> str:
    """Return a template argument as C++ spells it."""
    if isinstance(argument, Kind):
        return f"gh::cuda::Kind<{', '.join(map(str, argument))}>"
    return _C_TYPES[argument.name] if isinstance(argument, np.dtype) else str(argument).lower()


@cache
def convolve_depth(real: np.dtype, index: np.dtype, kind: Kind) -> Kernel:
    """Return the kernel that differentiates a volume along its first axis."""
    parameters = struct(
        (structs.source(index, 3), "source"),
        (structs.basis(real), "basis"),
        (structs.node_box(index, 3), "box"),
        (POINTER, "planes"),
        ((index, (4,)), "shape"),
        (structs.tiles(index, 4), "tiles"),
    )
    return Kernel("convolve_depth", (real, index, kind), parameters)


@cache
def convolve_planes(real: np.dtype, index: np.dtype, kind: Kind) -> Kernel:
    """Return the kernel that turns planes of samples into 2-D jets."""
    parameters = struct(
        (structs.source(index, 2), "source"),
        (structs.basis(real), "basis"),
        (structs.node_box(index, 2), "box"),
        (POINTER, "jets"),
        ((index, (2,)), "tile_counts"),
        (index, "tile_total"),
    )
    return Kernel("convolve_planes", (real, index, kind), parameters)


@cache
def build_volume(real: np.dtype, index: np.dtype, kind: Kind, side: int, depth: int) -> Kernel:
    """Return the kernel that builds a volume's cubic jets, in columns of depth x side x side."""
    parameters = struct(
        (structs.source(index, 3), "source"),
        (structs.basis(real), "basis"),
        (structs.node_box(index, 3), "box"),
        (POINTER, "jets"),
        ((index, (3,)), "column_counts"),
        (index, "column_total"),
    )
    return Kernel("build_volume", (real, index, kind, side, depth), parameters)


@cache
def list_tiles(real: np.dtype, index: np.dtype, kind: Kind, output_axes: int) -> Kernel:
    """Return the kernel that lists the output's tiles by the boxes of the source that they read."""
    parameters = struct(
        (structs.placed_job(real, index, kind.ndim, output_axes), "placed"),
        (structs.tiles(index, output_axes), "tiles"),
        (structs.TILE_LISTS, "lists"),
        (POINTER, "boxes"),
        ((index, (kind.ndim,)), "box_cells box_counts"),
        (INT, "step"),
    )
    return Kernel("list_tiles", (real, index, kind, output_axes), parameters)


@cache
def evaluate_jets(
    real: np.dtype, index: np.dtype, kind: Kind, output_axes: int, listed: bool
) -> Kernel:
    """Return the kernel that evaluates points from jets: if `listed`, those of one box's tiles."""
    parameters = struct(
        (structs.placed_job(real, index, kind.ndim, output_axes), "placed"),
        (structs.tiles(index, output_axes), "tiles"),
        (structs.node_box(index, kind.ndim), "box"),
        (POINTER, "jets"),
        (structs.TILE_LISTS, "lists"),
        (INT, "box_number"),
    )
    return Kernel("evaluate_jets", (real, index, kind, output_axes, listed), parameters)


@cache
def evaluate_fused(
    index: np.dtype, kind: Kind, points: int, side: int, after_passes: bool
) -> Kernel:
    """Return the kernel that builds jets in shared memory and evaluates them there.

    Each thread takes `points` elements, and a tile has room for `side` nodes along each axis. With
    `after_passes` it computes only the results that passes have left non-finite.
    """
    parameters = struct(
        (structs.placed_job(FLOAT32, index, kind.ndim, kind.ndim), "placed"),
        (structs.tiles(index, kind.ndim), "tiles"),
        (POINTER, "non_finite"),
    )
    return Kernel("evaluate_fused", (index, kind, points, side, after_passes), parameters)


@cache
def evaluate_taps(real: np.dtype, index: np.dtype, kind: Kind, output_axes: int) -> Kernel:
    """Return the kernel that evaluates points straight from the source's samples."""
    parameters = struct(
        (structs.job(real, index, kind.ndim, output_axes), "job"),
        (structs.tiles(index, output_axes), "tiles"),
        (POINTER, "non_finite"),
    )
    return Kernel("evaluate_taps", (real, index, kind, output_axes), parameters)


class BatchKind(NamedTuple):
    """What every kernel of a batch is compiled for."""

    real: np.dtype
    position: np.dtype  # the float type in which positions are computed
    index_type: np.dtype
    kind: Kind
    output_axes: int

    @property
    def member(self) -> tuple[np.dtype, str]:
        """The type and the name of the first parameter of every such kernel."""
        job = structs.batch_job(self.real, self.index_type, self.kind.ndim, self.output_axes)
        return job, "work"


@cache
def batch_points(batch: BatchKind, action: Action, jets: bool, derivative: bool) -> Kernel:
    """Return the kernel that pulls a batch's values or finds its slopes, from jets or by taps.

    With `derivative`, a derivative of the interpolant takes the interpolant's place.
    """
    parameters = struct(batch.member, (POINTER, "jets tile_sums"))
    return Kernel("batch_points", (*batch, code_of(action), jets, derivative), parameters)


@cache
def add_tile_sums() -> Kernel:
    """Return the kernel that adds up the tiles' shares of the slopes by a matrix."""
    parameters = struct((POINTER, "tile_sums slopes"), (INT64, "tiles entries total"))
    return Kernel("add_tile_sums", (FLOAT64,), parameters)


@cache
def push(batch: BatchKind, jets: bool, exact: bool, derivative: bool) -> Kernel:
    """Return the kernel that adds a batch's values to jets if `jets`, or else to samples.

    With `exact` it sums integers, so that their order does not matter. `derivative` is as in
    `batch_points`.
    """
    parameters = struct(batch.member, (structs.PUSH_TARGET, "target"))
    return Kernel(
        "push_to_jets" if jets else "push_by_taps", (*batch, exact, derivative), parameters
    )


@cache
def reverse_filter(
    real: np.dtype, index: np.dtype, kind: Kind, strip: int, outer_strips: int
) -> Kernel:
    """Return the kernel that takes pushed jets back to samples, along one axis.

    A thread makes `strip` consecutive samples. The axis has up to `outer_strips` such strips beyond
    each end, which are folded back into it.
    """
    parameters = struct(
        (POINTER, "jets samples"),
        (structs.basis(real), "basis"),
        (index, "first_node nodes length inner lines strips threads blocks"),
        ((index, (2 * outer_strips,)), "outer_starts"),
        ((index, (2 * outer_strips, strip)), "folds"),
        (index, "fold_depth"),
        (INT, "outer_count side_by_side adds"),
    )
    arguments = real, index, kind.multiplicity, kind.radius, strip, outer_strips
    return Kernel("reverse_filter", arguments, parameters)


@cache
def separable_pass(real: np.dtype, index: np.dtype, axes: int) -> Kernel:
    """Return the kernel that applies a table of weights along one of `axes` axes."""
    parameters = struct(
        (POINTER, "source output first nodes weights met_non_finite"),
        (structs.tiles(index, axes), "tiles"),
        ((index, (axes,)), "shape source_strides output_strides table_strides"),
        (index, "length tap_stride"),
        (real, "cval"),
        (INT, "width source_dtype output_dtype spreads_non_finite"),
    )
    return Kernel("separable_pass", (real, index, axes), parameters)


@cache
def blend_frames(real: np.dtype) -> Kernel:
    """Return the kernel that makes a video frame between two others."""
    parameters = struct(
        (structs.blend_job(), "job"),
        ((INT64, (3,)), "shape"),
        (structs.tiles(INT64, 3), "tiles"),
    )
    return Kernel("blend_frames", (real,), parameters)


@cache
def argmax_step(name: str, real: np.dtype) -> Kernel:
    """Return `find_candidates` or `choose_class`, whose parameters are alike."""
    parameters = struct(
        (structs.argmax_job(), "job"),
        (POINTER, "candidates"),
        ((INT64, (3,)), "shape"),
        (structs.tiles(INT64, 3), "tiles"),
    )
    return Kernel(name, (real,), parameters)


def _over_a_list(job: np.dtype, *more: tuple[np.dtype, str]) -> np.dtype:
    """Return the parameter struct of a kernel that has one thread for each item of a list.

    `job` is the type of its first member, and `more` has the (type, name) of any last members.
    """
    return struct((job, "job"), ((INT64, (1,)), "shape"), (structs.tiles(INT64, 1), "tiles"), *more)


@cache
def prefilter(real: np.dtype) -> Kernel:
    """Return the kernel that turns lines of samples into B-spline coefficients."""
    return Kernel("prefilter", (real,), _over_a_list(structs.prefilter_job(real)))


@cache
def apply_to_nodes(real: np.dtype, axes: int) -> Kernel:
    """Return the kernel that repairs or limits whole arrays of derivatives."""
    return Kernel("apply_to_nodes", (real, axes), _over_a_list(structs.node_job(real, axes)))


@cache
def evaluate_spline(
    real: np.dtype, axes: int, terms: int, series: int, cells: int, gradient: bool
) -> Kernel:
    """Return the kernel that evaluates a `HermiteSpline`. Its file explains the arguments."""
    arguments = (real, axes, terms, series, cells, gradient)
    job = structs.spline_job(real, axes)
    parameters = _over_a_list(job, (POINTER, "scratch"), (INT, "terms series"))
    return Kernel("evaluate_spline", arguments, parameters)
