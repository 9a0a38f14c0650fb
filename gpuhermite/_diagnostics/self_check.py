"""Each family of kernels on a GPU, against the CPU."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

from .._arguments.image import Image
from .._arguments.options import parse_options
from .._backends.plans import Method
from .._base.arrays import Array
from .._base.dtypes import FLOAT32, FLOAT64
from .._derivatives import estimate_derivatives
from .._execution import Request, execute
from .._math.positions import Positions, from_coordinates, from_matrix, from_scales
from .._operators.sample import Sample
from .._spline import HermiteSpline

_FLOAT32_TOLERANCE, _FLOAT64_TOLERANCE = 2e-5, 1e-11


class Agreement(NamedTuple):
    """The largest differences."""

    family: str
    float32: float
    float64: float

    @property
    def is_close(self) -> bool:
        return self.float32 < _FLOAT32_TOLERANCE and self.float64 < _FLOAT64_TOLERANCE


def _sample(
    method: Method,
    data: np.ndarray,
    positions: Positions,
    device: str,
    order: int = 3,
    derivatives: str = "optimal",
    labels: bool = False,
    clip: bool = False,
) -> Array:
    options = parse_options(order, "mirror", 0.0, True, derivatives, labels, clip, device, None)
    request = Request.of(Image(data, None), positions, None, options)
    return execute(request._replace(operator=Sample(method)))


def _in_boxes(call: Callable[[str], Array], device: str) -> Array:
    """With too little room for all jets at once."""
    with mock.patch.dict(os.environ, GPUHERMITE_GPU_BYTES=str(4 << 20)):
        return call(device)


def _families(dtype: np.dtype) -> Iterator[tuple[str, Callable[[str], Array]]]:
    rng = np.random.default_rng(0)
    volume = rng.random((40, 45, 50)).astype(dtype)
    points = rng.uniform(-3, 45, (3, 500)).astype(dtype)
    image, matrix = volume.reshape(300, 300), np.eye(3, 4) + rng.normal(0, 0.2, (3, 4))
    flat = from_matrix(matrix[:2, [0, 1, 3]], image.shape, image.shape)
    turned, scattered = from_matrix(matrix, volume.shape, volume.shape), from_coordinates(points)
    zoomed = from_scales(0.77, (52, 58, 65), volume.shape)
    yield "jets, 2-D", partial(_sample, Method.JETS, image, flat)
    yield "jets, 3-D", partial(_sample, Method.JETS, volume, turned)
    yield "jets, order 5", partial(_sample, Method.JETS, volume, scattered, order=5)
    yield "fused, 2-D", partial(_sample, Method.FUSED, image, flat)
    yield "fused, 3-D", partial(_sample, Method.FUSED, volume, turned)
    yield "jets, in boxes", partial(_in_boxes, partial(_sample, Method.JETS, volume, turned))
    holed = np.where(rng.random(image.shape) < 1e-4, np.nan, image).astype(dtype)
    enlarged = from_scales(0.77, (380, 380), image.shape)
    yield "passes, beside NaN", partial(_sample, Method.PASSES, holed, enlarged)
    taps = partial(_sample, Method.TAPS, volume, scattered)
    yield "taps", taps
    yield "clip", partial(taps, clip=True)
    yield "monotone", partial(taps, derivatives="monotone")
    yield "labels", partial(_sample, Method.TAPS, np.rint(3 * volume), scattered, labels=True)
    yield "passes", partial(_sample, Method.PASSES, volume, zoomed)
    yield "prefilter", partial(taps, derivatives="spline")
    yield (
        "derivatives",
        lambda device: estimate_derivatives(volume, derivatives="monotone", device=device),
    )
    yield (
        "HermiteSpline",
        lambda device: HermiteSpline.from_values(volume, fill_value=0, device=device).gradient(
            points
        ),
    )


def compare_with_cpu(device: str) -> Iterator[Agreement]:
    for (family, narrow), (_, wide) in zip(_families(FLOAT32), _families(FLOAT64), strict=True):
        yield Agreement(family, _difference(narrow, device), _difference(wide, device))


def _difference(call: Callable[[str], Array], device: str) -> float:
    """NaN if only one of the two results is."""
    theirs, ours = np.asarray(call(device)), np.asarray(call("cpu"))
    return float(np.where(np.isnan(theirs) & np.isnan(ours), 0, np.abs(theirs - ours)).max())
