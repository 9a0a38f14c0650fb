"""Checks of the arguments that the resampling functions share, and the values that hold them.

Each `parse_` function returns its argument in one plain form, or raises an error that names it.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import (
    TYPE_CHECKING,
    Any,
    NamedTuple,
    SupportsIndex,
    TypeAlias,
    TypedDict,
    TypeVar,
    cast,
)

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import needs_grad
from .._base.masks import refuse_masked_samples
from .._math.basis import Basis, make_basis
from .._math.boundary import Mode
from .._math.filters import FILTERS

if TYPE_CHECKING:
    import torch

ChannelAxis: TypeAlias = int | Sequence[int] | None
Order: TypeAlias = int | Sequence[int]
Device: TypeAlias = "str | torch.device | None"
_Entry = TypeVar("_Entry")

MAX_AXES = 32  # kMaxAxes in kernels/cpu/axes.h
_MOST_WORKERS = 1024
_MODES = {mode.value: mode for mode in Mode} | {"grid-mirror": Mode.REFLECT}
DERIVATIVES = (*FILTERS, "spline", "monotone")


class _ScipysSpline(str):
    """The value "spline" of `derivatives`, marked to ask for SciPy's arithmetic as well."""


SCIPYS_SPLINE = _ScipysSpline("spline")
_CONSTANT_TYPES = frozenset({int, float, bool, str, _ScipysSpline, type(None)})


class Compute(NamedTuple):
    """Where a call is to run."""

    device: str | None = None  # by default, where its input lives
    workers: int | None = None


class AxisOrders(NamedTuple):
    """An order for each axis, with the family of derivatives that was asked for."""

    orders: tuple[int, ...]
    derivatives: str


class Options(NamedTuple):
    """The checked choices of one call, which every layer below the public functions reads."""

    order: int
    mode: Mode
    cval: complex
    prefilter: bool
    derivatives: str
    labels: bool
    compute: Compute
    like_scipy: bool = False  # float64 arithmetic, and padding in the input's type
    clip: bool = False
    by_axis: AxisOrders | None = None  # `order` is then the highest of these

    def with_order(self, order: int, derivatives: str) -> "Options":
        """Return these options with one order, and with the derivatives that go with it.

        Labels are interpolated at order 1 at most. Orders 2 and 4, and any order above 1 without
        the prefilter, exist only as B-splines, so "spline" then replaces `derivatives`.
        """
        if self.labels:
            order = min(order, 1)
        elif order in (2, 4) or (order > 1 and not self.prefilter):
            derivatives = "spline"
        return self._replace(order=order, derivatives=derivatives, by_axis=None)

    @property
    def needs_prefilter(self) -> bool:
        """Whether the samples must first be converted to B-spline coefficients."""
        return self.prefilter and self.order > 1 and self.derivatives == "spline"

    @property
    def clips(self) -> bool:
        """Whether results must be clamped. Those of orders 0 and 1 are within bounds already."""
        return self.clip and self.order > 1

    def basis(self, dtype: np.dtype) -> Basis:
        """Return the polynomials and filters that the kernels interpolate with, in this type."""
        if self.labels and self.order:
            return make_basis(1, "labels", dtype)
        return make_basis(self.order, self.derivatives if self.order > 1 else "spline", dtype)


def parse_options(
    order: Order,
    mode: str,
    cval: complex = 0.0,
    prefilter: bool = True,
    derivatives: str = "optimal",
    labels: bool = False,
    clip: bool = False,
    device: Device = None,
    workers: int | None = None,
) -> Options:
    """Check a public function's shared arguments, and return them as one value."""
    given = order, mode, cval, prefilter, derivatives, labels, clip, device, workers
    # Only constants are remembered, and not -0.0, which a key does not tell from 0.0.
    if _CONSTANT_TYPES.issuperset(map(type, given)) and (cval or repr(cval) != "-0.0"):
        return _remembered_options(*given)
    return _options_of(*given)


def _options_of(
    order: Order,
    mode: str,
    cval: complex,
    prefilter: bool,
    derivatives: str,
    labels: bool,
    clip: bool,
    device: Device,
    workers: int | None,
) -> Options:
    """Return what `parse_options` does, without its cache."""
    like_scipy = derivatives is SCIPYS_SPLINE
    orders, derivatives = parse_orders(order), parse_derivatives(derivatives)
    if like_scipy:
        derivatives = "spline"
    options = Options(
        max(orders),
        parse_mode(mode),
        parse_number(cval, "cval"),
        bool(prefilter),
        derivatives,
        bool(labels),
        parse_compute(device, workers),
        like_scipy=like_scipy,
        clip=bool(clip),
    )
    if labels or not prefilter or options.order in (2, 4):
        options = options.with_order(options.order, derivatives)
    if not _is_sequence(order):
        return options
    orders = tuple(min(each, options.order) for each in orders)  # labels are linear at most
    return options._replace(by_axis=AxisOrders(orders, derivatives))


_remembered_options = lru_cache(maxsize=256, typed=True)(_options_of)


def parse_compute(device: Device, workers: int | None) -> Compute:
    """Check `device` and `workers`, and return them as one value."""
    return Compute(_parse_device(device), _parse_workers(workers))


def parse_integer(value: SupportsIndex, name: str) -> int:
    """Return an integer of any library as an int, or raise TypeError."""
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def parse_order(order: int, lowest: int = 0) -> int:
    """Return one spline order, after checking that it lies between `lowest` and 5."""
    order = parse_integer(order, "order")
    if not lowest <= order <= 5:
        raise RuntimeError(f"spline order not supported: order must be {lowest} to 5, not {order}")
    return order


def parse_orders(order: Order, ndim: int | None = None) -> tuple[int, ...]:
    """Return the checked orders as a tuple, with `ndim` entries if that is given.

    A single order is repeated `ndim` times, or gives a tuple of one if `ndim` is None.
    """
    if not _is_sequence(order):
        return (parse_order(cast(int, order)),) * (ndim or 1)
    orders = tuple(map(parse_order, cast(Sequence[int], order)))
    if not orders or len(orders) != (ndim or len(orders)):
        axes = f"the {ndim}" if ndim else "the"
        raise ValueError(
            f"order must be an integer, or have one for each of {axes} interpolated axes, "
            f"but has {len(orders)}"
        )
    return orders


def _is_sequence(value: object) -> bool:
    """Return whether this is a list, tuple, range or one-dimensional array."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def parse_mode(mode: str) -> Mode:
    """Return the boundary mode of this name."""
    if not isinstance(mode, str) or mode not in _MODES:
        raise RuntimeError(
            f"boundary mode not supported: mode must be one of {', '.join(_MODES)}, not {mode!r}"
        )
    return _MODES[mode]


def parse_derivatives(derivatives: str) -> str:
    """Return `derivatives`, after checking that it names a way to estimate them."""
    if not isinstance(derivatives, str) or derivatives not in DERIVATIVES:
        raise ValueError(
            f"derivatives must be one of {', '.join(DERIVATIVES)}, not {derivatives!r}"
        )
    return derivatives


def parse_number(value: complex, name: str) -> complex:
    """Return a scalar of any library as a float or a complex number."""
    if type(value) is float:
        return value
    if needs_grad(value):
        raise ValueError(f"gradients by {name} are not built: pass {name}.detach()")
    refuse_masked_samples(value, name)
    try:
        if not isinstance(value, str | bytes):
            return complex(value)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a number, not {value!r}")


def _parse_device(device: Device) -> str | None:
    """Return 'cpu', 'cuda' or 'cuda:N', or None for the place where the input lives."""
    if device is None:
        return None
    name = str(device)  # torch.device prints as its name
    kind, colon, number = name.partition(":")
    if name != "cpu" and (kind != "cuda" or (colon and not number.isdecimal())):
        raise ValueError(f"device must be None, 'cpu', 'cuda' or 'cuda:N', not {device!r}")
    return name


def _parse_workers(workers: int | None) -> int | None:
    """Return the number of threads, or None for the default."""
    if workers is None:
        return None
    workers = parse_integer(workers, "workers")
    if workers == -1:  # as in scipy.fft
        return None
    if workers < 1:
        raise ValueError(f"workers must be at least 1, or None for all CPUs, not {workers}")
    return min(workers, _MOST_WORKERS)


def entries_of(value: _Entry | Iterable[_Entry], count: int) -> list[_Entry]:
    """Return a list of a sequence's entries, or of a single value `count` times."""
    return list(cast(Iterable[_Entry], value)) if np.iterable(value) else [value] * count


def parse_axis(axis: int, ndim: int, name: str) -> int:
    """Return an axis as a non-negative number, or raise AxisError."""
    axis = parse_integer(axis, name)
    if not -ndim <= axis < ndim:
        raise np.exceptions.AxisError(axis, ndim, name)
    return axis % ndim


def parse_channel_axes(channel_axis: ChannelAxis, ndim: int) -> tuple[int, ...]:
    """Return the channel axes as non-negative numbers, in ascending order."""
    if channel_axis is None:
        return ()
    given = entries_of(channel_axis, 1)
    axes = sorted(parse_axis(axis, ndim, "channel_axis") for axis in given)
    if len(set(axes)) != len(axes):
        raise ValueError(f"channel_axis names an axis twice: {channel_axis!r}")
    return tuple(axes)


def parse_shape(shape: Iterable[int], name: str) -> tuple[int, ...]:
    """Return a shape as ints. Whole floats count, since scikit-image's users divide shapes."""
    if not (np.iterable(shape) or hasattr(shape, "__index__")):
        raise TypeError(f"{name} must be a sequence of integers, not {shape!r}")
    entries: list[Any] = entries_of(shape, 1)
    lengths = tuple(
        int(length)
        if isinstance(length, float | np.floating) and length.is_integer()
        else parse_integer(length, f"each entry of {name}")
        for length in entries
    )
    if any(length < 0 for length in lengths):
        raise ValueError(f"{name} must have no negative entry, but is {lengths}")
    return lengths


class ComputeKeywords(TypedDict):
    """Keywords of the resampling functions, for the layers above that pass them on."""

    device: Device
    workers: int | None


class Keywords(ComputeKeywords):
    """`ComputeKeywords`, with the keywords that choose how to interpolate."""

    order: int | tuple[int, ...]  # a tuple only where the axes' orders differ
    derivatives: str
    labels: bool
    clip: bool


class Values(NamedTuple):
    """The interpolation options, `cval` and output type for resampling an image or a file."""

    keywords: Keywords
    cval: float = 0.0
    dtype: DTypeLike | None = None
    antialias: bool = True

    @property
    def copies(self) -> bool:
        """Whether each result is one of the input's samples."""
        return self.keywords["labels"] or self.keywords["order"] == 0

    def as_labels(self) -> "Values":
        """Return the same choices for an image of labels."""
        return self._replace(keywords=self.keywords | {"labels": True})
