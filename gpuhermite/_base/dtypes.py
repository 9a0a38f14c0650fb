"""The element types that the package accepts, and the float type that computes on each."""

import numpy as np

DTYPES = tuple(map(np.dtype, "f4 f8 f2 ? i1 u1 i2 u2 i4 u4 i8 u8".split()))  # noqa: SIM905
FLOAT32, FLOAT64 = DTYPES[:2]

_REAL_TYPES: dict[np.dtype, np.dtype] = {
    **{t: FLOAT32 if t.itemsize <= 2 or t == FLOAT32 else FLOAT64 for t in DTYPES},
    np.dtype("c8"): FLOAT32,
    np.dtype("c16"): FLOAT64,
}


def native(dtype: np.dtype) -> np.dtype:
    """Return the same type in the machine's byte order."""
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def check_dtype(dtype: np.dtype, name: str) -> None:
    """Raise RuntimeError, as SciPy does, if the argument `name` has an unsupported type."""
    if native(dtype) not in _REAL_TYPES:
        raise RuntimeError(
            f"{name}: data type {dtype} is not supported; "
            "use bool, an integer, or a float or complex type of up to 64 bits a part"
        )


def real_type(dtype: np.dtype) -> np.dtype:
    """Return the type of the arithmetic on arrays of `dtype`, or on each part of complex ones.

    That is float32 where it holds every value exactly, and otherwise float64.
    """
    return _REAL_TYPES[dtype if dtype.isnative else native(dtype)]


def float_type(dtype: np.dtype) -> np.dtype:
    """Return `real_type` for a real type, and a complex type itself in native byte order."""
    return native(dtype) if dtype.kind == "c" else real_type(dtype)
