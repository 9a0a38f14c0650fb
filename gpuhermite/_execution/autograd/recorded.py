"""Recording a call of a public array function as one operator of a traced or exported program.

The operator holds the function's public name and its other arguments as JSON, and makes the call
when the program runs.

The array functions are those such as `resize` and `map_coordinates`. `ARRAY_FUNCTIONS` lists them
by name.
"""

import json
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeGuard, cast

import numpy as np
import torch
from torch import Tensor

from ..._arguments.output import is_output_array
from ..._base.arrays import dtype_of
from ..._base.records import Arguments
from ..._base.tensors import is_being_recorded
from ..registry import ARRAY_FUNCTIONS
from .internals import LIBRARY, Derivatives, MapInfo, define, register_autograd, with_derivatives

# The arguments whose values never decide the result's shape.
_MAY_BE_TENSORS = {
    *("input", "values", "coordinates", "displacement"),
    *("scores", "data", "field", "first", "second", "velocity"),
    *("matrix", "transform", "offset", "shift", "cval"),
}
_MATRICES = ("matrix", "transform")


def record_call(name: str, arguments: Arguments) -> Tensor:
    """Return the result of the array function `name`, called through the operator."""
    if is_output_array(arguments.get("output")):
        raise TypeError(f"output of {name} must be a data type in a traced or exported program")
    tensors: list[Tensor] = []
    allowed = set(_MAY_BE_TENSORS)
    if not arguments.get("reshape", True):  # otherwise a rotation's angle decides the shape
        allowed.add("angle")

    def encode(value: object, key: str) -> object:
        """Return an argument in a form for JSON. A tensor becomes its number in `tensors`."""
        if isinstance(value, Tensor) and key in allowed:
            tensors.append(value)
            return {"tensor": len(tensors) - 1}
        if isinstance(value, list | tuple | range):
            return [encode(entry, key) for entry in value]
        return _encode_constant(value, f"{key} of {name}")

    encoded = {key: encode(value, key) for key, value in arguments.items()}
    return _call(tensors, name, json.dumps(encoded))


def _encode_constant(value: object, name: str) -> object:
    """Return an argument other than a tensor in a form for JSON, or raise TypeError."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        return {"array": value.tolist(), "dtype": value.dtype.name, "shape": value.shape}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, torch.dtype):
        return {"torch_dtype": str(value).removeprefix("torch.")}
    if isinstance(value, type | np.dtype):
        return {"dtype": np.dtype(value).name}
    if isinstance(value, torch.device):
        return str(value)
    # Lengths are symbols while exporting, and tensors while tracing, which warns of this itself.
    if isinstance(value, torch.SymInt) or (_is_traced_length(value) and "shape" in name):
        return int(value)
    way_out = "give a matrix or a displacement" if callable(value) else "give it as plain numbers"
    raise TypeError(
        f"{name} cannot be a {type(value).__name__} in a traced or exported program: {way_out}"
    )


def _is_traced_length(value: object) -> TypeGuard[Tensor]:
    """Tell whether this may be an axis's length, which `torch.jit.trace` turns into a tensor."""
    return torch.jit.is_tracing() and isinstance(value, Tensor) and value.dtype == torch.int64  # type: ignore[attr-defined, no-untyped-call]


def _decode(value: object, tensor_at: Callable[[int], object]) -> object:
    """Return the argument that was encoded as `value`. `tensor_at(i)` supplies tensor number i."""
    match value:
        case list():
            return [_decode(entry, tensor_at) for entry in value]
        case {"tensor": index}:
            return tensor_at(index)
        case {"array": entries, "dtype": dtype, "shape": shape}:
            return np.array(entries, dtype).reshape(shape)[()]
        case {"complex": parts}:
            return complex(*parts)
        case {"torch_dtype": dtype}:
            return getattr(torch, dtype)
        case {"dtype": dtype}:
            return np.dtype(dtype)
    return value


def _run(tensors: Sequence[Tensor], function: str, arguments: str) -> Tensor:
    """Return the result of a recorded call. This is the operator's kernel."""
    given = {
        key: _decode(value, tensors.__getitem__) for key, value in json.loads(arguments).items()
    }
    return torch.as_tensor(ARRAY_FUNCTIONS[function](**given)).contiguous()


def _run_without_values(tensors: Sequence[Tensor], function: str, arguments: str) -> Tensor:
    """Return an empty tensor like the call's result. This is the operator's fake kernel.

    It finds the shape and the type by making the call on stand-ins, on the host.
    """

    def stand_in(index: int, key: str) -> np.ndarray:
        """Return a cheap array like tensor number `index`: the identity for a matrix, or zeros."""
        shape, dtype = tuple(map(int, tensors[index].shape)), dtype_of(tensors[index])
        if key in _MATRICES and len(shape) == 2:
            return np.eye(*shape, dtype=dtype)
        return np.broadcast_to(np.zeros((), dtype), shape)

    fields = json.loads(arguments)
    given = {key: _decode(value, lambda i: stand_in(i, key)) for key, value in fields.items()}  # noqa: B023
    first, output = _decode(next(iter(fields.values())), tensors.__getitem__), given.get("output")
    if "output" in given and output is None and isinstance(first, Tensor):
        output = first.dtype
    if is_narrow := isinstance(output, torch.dtype) and output.is_floating_point:
        given["output"] = None
    if "device" in given:
        given["device"] = None
    result = ARRAY_FUNCTIONS[function](**given)
    dtype = output if is_narrow and result.dtype.kind != "c" else getattr(torch, result.dtype.name)
    device = first.device if isinstance(first, Tensor) else "cpu"
    return torch.empty(result.shape, dtype=cast(torch.dtype, dtype), device=device)


def _refuse(*_: object) -> NoReturn:
    """Raise RuntimeError, in place of the derivatives of a call that is being recorded."""
    raise RuntimeError(
        "the derivatives of an array function cannot themselves be compiled, traced or linearized: "
        "run the program as it is, or use gpuhermite.torch"
    )


# `_without_gradients(run, *tensors)` returns `run(*tensors)`, whose derivatives raise if asked for.
_without_gradients = with_derivatives("Call", Derivatives(lambda *_: None, _refuse, _refuse))


def _tracked(
    plain: Callable[..., Tensor], tensors: list[Tensor], function: str, arguments: str
) -> Tensor:
    """Return the call's result where derivatives are wanted. This is the autograd kernel.

    On real tensors it calls the array function, which supplies the derivatives. While a program is
    being recorded it calls `plain`, the operator without autograd, and asking for the result's
    derivatives raises RuntimeError.
    """
    if not any(map(is_being_recorded, tensors)):
        return _run(tensors, function, arguments)  # which records its own gradients
    return _without_gradients(lambda *given: plain(list(given), function, arguments), *tensors)


def _mapped(
    info: MapInfo,
    axes: tuple[list[int | None], None, None],
    tensors: list[Tensor],
    function: str,
    arguments: str,
) -> tuple[Tensor, int]:
    """Return the stacked results for each entry under `vmap`, and their mapped axis, 0."""

    def entry(index: int) -> list[Tensor]:
        pairs = zip(tensors, axes[0], strict=True)
        return [tensor if axis is None else tensor.select(axis, index) for tensor, axis in pairs]

    return torch.stack([_call(entry(i), function, arguments) for i in range(info.batch_size)]), 0


_call = define("call", "(Tensor[] tensors, str function, str arguments) -> Tensor", _run)
torch.library.register_fake(_call, _run_without_values, lib=LIBRARY)
torch.library.register_vmap(_call, _mapped, lib=LIBRARY)
register_autograd(_call, _tracked)
