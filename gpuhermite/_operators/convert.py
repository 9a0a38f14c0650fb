"""Copies between element types, rounded and saturated as every kernel's results are."""

import numpy as np

from .._backends.cpu import CpuBackend
from .._backends.interface import Backend
from .._backends.plans import Formula, Method, PassPlan, PointPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32, native, real_type
from .._math.basis import make_basis
from .._math.boundary import Mode
from .._math.tables import identity_table


def convert(backend: Backend, source: Buffer, output: Buffer) -> None:
    """Between real (axes..., channels) arrays."""
    tables = tuple(identity_table(length, real_type(source.dtype)) for length in source.shape[:-1])
    backend.separable_passes(PassPlan(source, output, tables))


def converted(values: np.ndarray, dtype: np.dtype, workers: int | None = None) -> np.ndarray:
    """A host array in another type."""
    if values.dtype == dtype or dtype.kind in "fc" or not values.size:
        with np.errstate(over="ignore"):
            return values.astype(dtype, copy=False)
    backend = CpuBackend(workers)
    result = backend.empty(values.shape, native(dtype))
    convert(backend, values[..., None], result[..., None])
    return result.astype(dtype, copy=False)


def fill(backend: Backend, output: Buffer, cval: float) -> None:
    if not output.size:
        return
    value, basis = backend.empty((1, 1), output.dtype), make_basis(0, "spline", FLOAT32)
    outside = Formula((1,), (0.0,), (0.0,), np.array([[0.0, -1.0]]), None, 0)
    backend.resample_points(
        PointPlan(value, None, Mode.CONSTANT, cval, basis, False, outside, value, Method.TAPS)
    )
    output[...] = value[0, 0]
