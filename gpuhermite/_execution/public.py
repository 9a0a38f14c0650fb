"""Decorators that make the public functions work under PyTorch's compiler and transforms."""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from .._arguments.arrays import Data
from .._arguments.signatures import KeepsKind, KeepsKindOfValues, fill_docstring
from .._base import tensors
from .._base.arrays import Array, is_array, is_tensor
from .._base.masks import refuse_masked_kind
from .registry import ARRAY_FUNCTIONS

_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# A list that mixes tensors and numbers has an entry for each of up to 32 axes, and an offset.
_LONGEST_MIXED_LIST = 33
_PLAIN_TYPES = frozenset({int, float, bool, str, type(None), np.ndarray})


def not_compiled(function: Callable[_Rest, _Result]) -> Callable[_Rest, _Result]:
    """Return a wrapper at which `torch.compile` breaks its graph, as it gets our NumPy wrong."""
    disabled = None

    @wraps(function)
    def call(*args: _Rest.args, **kwargs: _Rest.kwargs) -> _Result:
        """Call the function, with PyTorch's compiler disabled if that has been imported."""
        nonlocal disabled
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        if disabled is None:
            disabled = sys.modules["torch"].compiler.disable(function)
        return disabled(*args, **kwargs)

    return call


def array_function(function: Callable[Concatenate[Data, _Rest], Array]) -> KeepsKind[_Rest]:
    """Return a public function whose result is the same kind of array as its `input`."""
    return cast(KeepsKind[_Rest], with_transforms(function))


def values_function(
    function: Callable[Concatenate[Data, _Rest], Array],
) -> KeepsKindOfValues[_Rest]:
    """Return a public function whose result is the same kind of array as its `values`."""
    return cast(KeepsKindOfValues[_Rest], with_transforms(function))


def with_transforms(function: _Function) -> _Function:
    """Return a wrapper that works under `vmap`, with tensor subclasses, and in a saved program.

    It also fills in the shared parts of the docstring, and registers the wrapper by its public
    name, under which a traced or exported program calls it.
    """
    fill_docstring(function)
    # Its public name, such as "resize" or "fields.resize".
    parts = [*function.__module__.split(".")[1:], function.__name__]
    name = ".".join(part for part in parts if not part.startswith("_"))
    signature = inspect.signature(function)
    first_name = next(iter(signature.parameters))

    @not_compiled
    @wraps(function)
    def public(*args: Any, **kwargs: Any) -> Array:
        """Call the function in the way that its tensors need. `wraps` replaces this docstring."""
        if "torch" not in sys.modules:
            return function(*args, **kwargs)
        given = *args, *kwargs.values()
        found = [] if _PLAIN_TYPES.issuperset(map(type, given)) else list(_tensors_in(given))
        if not found:
            return function(*args, **kwargs)
        torch, first = sys.modules["torch"], args[0] if args else kwargs.get(first_name)
        if any(map(tensors.is_being_recorded, found)):
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            from .autograd.recorded import record_call

            return record_call(name, bound.arguments)
        if _is_subclass_to_keep(first):
            refuse_masked_kind(first, first_name)
            return torch.overrides.handle_torch_function(public, (first,), *args, **kwargs)
        if tensors.is_under_transform() and any(map(tensors.is_mapped, found)):
            return _call_mapped(public, signature.bind(*args, **kwargs).arguments)
        return function(*args, **kwargs)

    ARRAY_FUNCTIONS[name] = public
    return cast(_Function, public)


def _is_subclass_to_keep(value: object) -> bool:
    """Tell whether this is of a Tensor subclass whose `__torch_function__` has yet to run."""
    torch = sys.modules["torch"]
    return (
        is_tensor(value)
        and type(value) is not torch.Tensor
        and torch.overrides.has_torch_function_unary(value)
    )


def _tensors_in(value: object) -> Iterator[Any]:
    """Yield the value if it is a tensor, or else the tensors in its nested lists and tuples.

    To save time, a long list is searched only if its first entry holds a tensor.
    """
    if is_tensor(value):
        yield value
    elif type(value) in (list, tuple):
        entries = cast(list[object], value)
        if len(entries) <= _LONGEST_MIXED_LIST or any(True for _ in _tensors_in(entries[0])):
            for entry in entries:
                if type(entry) not in _PLAIN_TYPES:
                    yield from _tensors_in(entry)


def _with_tensors(value: object, replacements: Iterator[Any]) -> object:
    """Return a value with each tensor that `_tensors_in` finds replaced by the next one given."""
    if is_tensor(value):
        return next(replacements)
    if isinstance(value, list | tuple) and any(True for _ in _tensors_in(value)):
        return [_with_tensors(entry, replacements) for entry in value]
    return value


def _call_mapped(function: Callable[..., Array], arguments: dict[str, Any]) -> Array:
    """Return a function's result under `vmap`, from one call for each mapped entry."""
    from .autograd.mapped import looped

    if is_array(arguments.get("output")):
        raise ValueError("output must be a data type under vmap")

    def of_tensors(*given: Any) -> tuple[Any]:
        """Call the function with `given` for the arguments' tensors, and return a 1-tuple."""
        replacements = iter(given)
        replaced = {key: _with_tensors(value, replacements) for key, value in arguments.items()}
        return (sys.modules["torch"].as_tensor(function(**replaced)),)

    return looped(of_tensors, *_tensors_in(tuple(arguments.values())))[0]
