"""This module defines one small job for each family of kernels, on NumPy or CuPy arrays.

`self_check.py` runs each job on a GPU and on the CPU, and compares the results.

Jets, fused, passes and taps are the ways to evaluate one interpolant (see `Method`).
"""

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
    with_nan: Buffer  # the volume, with a few samples NaN
    labels: Buffer
    points: Buffer

    @classmethod
    def drawn(cls, dtype: np.dtype, seed: int = 0) -> "Samples":
        """Return random arrays on the host."""
        rng = np.random.default_rng(seed)
        volume = rng.random((24, 27, 32))
        with_nan = np.where(rng.random(volume.shape) < 2e-4, np.nan, volume)
        points = rng.uniform(-3, 30, (3, 2000))
        return cls(
            *(each.astype(dtype) for each in (volume, with_nan, np.rint(3 * volume), points))
        )


def with_little_memory(job: Job) -> Array:
    """Return a job's result under a GPU memory limit that makes it work in pieces."""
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
    """Return the data sampled at the positions, with the evaluation `method` forced."""
    options = parse_options(order, "mirror", derivatives=derivatives, labels=labels, clip=clip)
    request = Request.of(Image(data, None), positions, None, options)
    return execute(request._replace(operator=Sample(method)))


def array_jobs(samples: Samples) -> Iterator[tuple[str, Job]]:
    """Yield (name, job) for each family. No job waits for the GPU, so a graph can hold it."""
    volume, with_nan, labels, points = samples
    image, shape = volume.reshape(144, 144), volume.shape
    matrix = np.eye(3, 4) + np.random.default_rng(0).normal(0, 0.15, (3, 4))
    flat = from_matrix(matrix[:2, [0, 1, 3]], image.shape, image.shape)
    oblique, scattered = from_matrix(matrix, shape, shape), from_coordinates(points)
    zoomed = from_scales(0.77, (31, 35, 41), shape)
    yield "jets, 2-D", partial(_sample, Method.JETS, image, flat)
    yield "jets, 3-D", partial(_sample, Method.JETS, volume, oblique)
    yield "jets, order 5", partial(_sample, Method.JETS, volume, scattered, order=5)
    yield (
        "jets, in boxes",
        partial(with_little_memory, partial(_sample, Method.JETS, volume, oblique)),
    )
    yield "fused, 2-D", partial(_sample, Method.FUSED, image, flat)
    yield "fused, 3-D", partial(_sample, Method.FUSED, with_nan, oblique)
    yield "passes", partial(_sample, Method.PASSES, volume, zoomed)
    yield "passes, beside NaN", partial(_sample, Method.PASSES, with_nan, zoomed)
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
