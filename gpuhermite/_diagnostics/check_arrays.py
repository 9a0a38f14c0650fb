"""One small job for each family of kernels, on arrays of either NumPy or CuPy."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias
from unittest import mock

import numpy as np

from .._argmax import resize_argmax
from .._arguments.image import Image
from .._arguments.options import parse_options
from .._backends.plans import Method
from .._base.arrays import Array, Buffer
from .._derivatives import estimate_derivatives
from .._execution import Request, execute
from .._math.positions import Positions, from_coordinates, from_matrix, from_scales
from .._operators.sample import Sample
from .._splat import splat
from .._spline import HermiteSpline

Job: TypeAlias = Callable[[], Array]


class Samples(NamedTuple):
    """The arrays of all jobs."""

    volume: Buffer
    holed: Buffer  # with a few NaN
    labels: Buffer
    points: Buffer

    @classmethod
    def drawn(cls, dtype: np.dtype, seed: int = 0) -> "Samples":
        """Return random arrays on the host."""
        rng = np.random.default_rng(seed)
        volume = rng.random((24, 27, 32))
        holed = np.where(rng.random(volume.shape) < 2e-4, np.nan, volume)
        points = rng.uniform(-3, 30, (3, 2000))
        return cls(*(each.astype(dtype) for each in (volume, holed, np.rint(3 * volume), points)))


def with_little_memory(job: Job) -> Array:
    """Run a job with too little room for all of its jets at once."""
    with mock.patch.dict(os.environ, GPUHERMITE_GPU_BYTES=str(1 << 20)):
        return job()


def _sample(
    method: Method,
    data: Buffer,
    positions: Positions,
    order: int = 3,
    derivatives: str = "optimal",
    labels: bool = False,
    clip: bool = False,
) -> Array:
    options = parse_options(order, "mirror", 0.0, True, derivatives, labels, clip, None, None)
    request = Request.of(Image(data, None), positions, None, options)
    return execute(request._replace(operator=Sample(method)))


def array_jobs(samples: Samples) -> Iterator[tuple[str, Job]]:
    """Give each family's name and job. None of them waits for the GPU."""
    volume, holed, labels, points = samples
    image, shape = volume.reshape(144, 144), volume.shape
    matrix = np.eye(3, 4) + np.random.default_rng(0).normal(0, 0.15, (3, 4))
    flat = from_matrix(matrix[:2, [0, 1, 3]], image.shape, image.shape)
    turned, scattered = from_matrix(matrix, shape, shape), from_coordinates(points)
    zoomed = from_scales(0.77, (31, 35, 41), shape)
    yield "jets, 2-D", partial(_sample, Method.JETS, image, flat)
    yield "jets, 3-D", partial(_sample, Method.JETS, volume, turned)
    yield "jets, order 5", partial(_sample, Method.JETS, volume, scattered, order=5)
    yield (
        "jets, in boxes",
        partial(with_little_memory, partial(_sample, Method.JETS, volume, turned)),
    )
    yield "fused, 2-D", partial(_sample, Method.FUSED, image, flat)
    yield "fused, 3-D", partial(_sample, Method.FUSED, holed, turned)
    yield "passes", partial(_sample, Method.PASSES, volume, zoomed)
    yield "passes, beside NaN", partial(_sample, Method.PASSES, holed, zoomed)
    taps = partial(_sample, Method.TAPS, volume, scattered)
    yield "taps", taps
    yield "clip", partial(taps, clip=True)
    yield "monotone", partial(taps, derivatives="monotone")
    yield "labels", partial(_sample, Method.TAPS, labels, scattered, labels=True)
    yield "prefilter", partial(taps, derivatives="spline")
    values = volume.ravel()[: points.shape[1]]
    yield "splat, by jets", partial(splat, values, points, shape, mode="mirror")
    yield "splat, by taps", partial(splat, values, points, shape, mode="mirror", order=1)
    yield "derivatives", partial(estimate_derivatives, volume, derivatives="monotone")
    # Doubling gives weights that are exact, so that no near tie can fall two ways.
    yield "resize_argmax", partial(resize_argmax, labels.reshape(8, 3, 27, 32), (6, 54, 64))
    yield "HermiteSpline", lambda: HermiteSpline.from_values(volume, fill_value=0).gradient(points)
