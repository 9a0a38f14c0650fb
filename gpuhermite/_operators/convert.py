"""Converting and filling arrays by the kernels, so that values round and saturate as results do."""

import numpy as np

from .._backends.cpu import CpuBackend
from .._backends.interface import Backend
from .._backends.plans import KernelPositions, Method, PassPlan, PointPlan
from .._base.arrays import Buffer
from .._base.dtypes import FLOAT32, native, real_type
from .._math.basis import make_basis
from .._math.boundary import Mode
from .._math.tables import identity_table


def convert(backend: Backend, source: Buffer, output: Buffer) -> None:
    """Copy `source` into `output`, of any type. Both are real arrays of (axes..., channels)."""
    tables = tuple(identity_table(length, real_type(source.dtype)) for length in source.shape[:-1])
    backend.separable_passes(PassPlan(source, output, tables))


def converted(values: np.ndarray, dtype: np.dtype, workers: int | None = None) -> np.ndarray:
    """Return a host array in another type, rounded and saturated. It may be the same array."""
    if values.dtype == dtype or dtype.kind in "fc" or not values.size:
        with np.errstate(over="ignore"):
            return values.astype(dtype, copy=False)
    backend = CpuBackend(workers)
    result = backend.empty(values.shape, native(dtype))
    convert(backend, values[..., None], result[..., None])
    return result.astype(dtype, copy=False)


def fill(backend: Backend, output: Buffer, cval: float) -> None:
    """Set all of `output` to `cval`, converted to its type as the kernels convert it."""
    if not output.size:
        return
    # Sampling one point at position -1, outside the source, makes the kernels write `cval`.
    value, basis = backend.empty((1, 1), output.dtype), make_basis(0, "spline", FLOAT32)
    outside = KernelPositions((1,), (0.0,), (0.0,), np.array([[0.0, -1.0]]), None, 0)
    backend.resample_points(
        PointPlan(value, None, Mode.CONSTANT, cval, basis, False, outside, value, Method.TAPS)
    )
    output[...] = value[0, 0]
