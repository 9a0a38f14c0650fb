"""The arguments that all resampling functions share, checked once."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

ChannelAxis: TypeAlias = int | Sequence[int] | None
MAX_AXES = 32  # kMaxAxes in kernels/cpu/resample.h

# In the order of Mode in kernels/boundary.h.
MODES = ("constant", "grid-constant", "nearest", "mirror", "reflect", "wrap", "grid-wrap")
CONSTANT, GRID_CONSTANT, NEAREST, MIRROR, REFLECT, WRAP, GRID_WRAP = range(len(MODES))
_MODE_CODES = {name: code for code, name in enumerate(MODES)} | {"grid-mirror": REFLECT}

DERIVATIVES = ("optimal", "central", "spline", "monotone")


class _InFloat64(str):
    """A choice of derivatives that also asks for float64 arithmetic."""


SCIPY_DERIVATIVES = _InFloat64("spline")


class Options(NamedTuple):
    order: int
    mode: int
    cval: complex
    prefilter: bool
    derivatives: str
    labels: bool
    device: str | None
    workers: int | None
    float64: bool

    @property
    def needs_prefilter(self) -> bool:
        return self.prefilter and self.order > 1 and self.derivatives == "spline"


def parse_options(
    order: int,
    mode: str,
    cval: complex,
    prefilter: bool,
    derivatives: str,
    labels: bool,
    device: Any,
    workers: int | None,
) -> Options:
    order = parse_order(order)
    float64 = derivatives is SCIPY_DERIVATIVES
    derivatives = parse_derivatives(derivatives)
    if labels:
        order = min(order, 1)
    elif order in (2, 4) or (order > 1 and not prefilter):
        derivatives = "spline"
    return Options(
        order,
        parse_mode(mode),
        parse_number(cval, "cval"),
        bool(prefilter),
        derivatives,
        bool(labels),
        parse_device(device),
        parse_workers(workers),
        float64,
    )


def parse_integer(value: Any, name: str) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def parse_order(order: int, lowest: int = 0) -> int:
    order = parse_integer(order, "order")
    if not lowest <= order <= 5:
        raise RuntimeError(f"spline order not supported: order must be {lowest} to 5, not {order}")
    return order


def parse_mode(mode: str) -> int:
    if not isinstance(mode, str) or mode not in _MODE_CODES:
        raise RuntimeError(
            f"boundary mode not supported: mode must be one of {', '.join(_MODE_CODES)}, "
            f"not {mode!r}"
        )
    return _MODE_CODES[mode]


def parse_derivatives(derivatives: str) -> str:
    if not isinstance(derivatives, str) or derivatives not in DERIVATIVES:
        raise ValueError(
            f"derivatives must be one of {', '.join(DERIVATIVES)}, not {derivatives!r}"
        )
    return derivatives


def parse_number(value: Any, name: str) -> complex:
    if type(value) is float:
        return value
    try:
        if not isinstance(value, str | bytes):
            return complex(value)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a number, not {value!r}")


def parse_device(device: Any) -> str | None:
    if device is None:
        return None
    name = str(device)  # torch.device prints as its name
    kind, colon, number = name.partition(":")
    if name != "cpu" and (kind != "cuda" or (colon and not number.isdecimal())):
        raise ValueError(f"device must be None, 'cpu', 'cuda' or 'cuda:N', not {device!r}")
    return name


def parse_workers(workers: int | None) -> int | None:
    if workers is None:
        return None
    workers = parse_integer(workers, "workers")
    if workers < 1:
        raise ValueError(f"workers must be at least 1, or None for all CPUs, not {workers}")
    return min(workers, 1024)


def parse_axis(axis: Any, ndim: int, name: str) -> int:
    axis = parse_integer(axis, name)
    if not -ndim <= axis < ndim:
        raise np.exceptions.AxisError(axis, ndim, name)
    return axis % ndim


def parse_channel_axes(channel_axis: ChannelAxis, ndim: int) -> tuple[int, ...]:
    if channel_axis is None:
        return ()
    given: Any = channel_axis if np.iterable(channel_axis) else (channel_axis,)
    axes = sorted(parse_axis(axis, ndim, "channel_axis") for axis in given)
    if len(set(axes)) != len(axes):
        raise ValueError(f"channel_axis names an axis twice: {channel_axis!r}")
    return tuple(axes)


def parse_shape(shape: Any, name: str) -> tuple[int, ...]:
    if not np.iterable(shape):
        raise TypeError(f"{name} must be a sequence of integers, not {shape!r}")
    lengths = tuple(parse_integer(length, f"each entry of {name}") for length in shape)
    if any(length < 0 for length in lengths):
        raise ValueError(f"{name} must have no negative entry, but is {lengths}")
    return lengths
