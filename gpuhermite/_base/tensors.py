"""Tests of what PyTorch is doing with a tensor: tracking gradients, mapping, or recording.

The kernels read a tensor's memory, which PyTorch does not see, so they must ask first. It has no
public names for most of these questions, and all the private ones that we use for them are here.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor


def _torch() -> Any:
    """Return PyTorch, which a caller who holds a tensor has imported already."""
    return sys.modules["torch"]


def is_under_transform() -> bool:
    """Tell whether this runs within `vmap`, `grad`, `jvp` or another of `torch.func`."""
    return bool(_torch()._C._are_functorch_transforms_active())


def is_tracked_here(tensor: "Tensor") -> bool:
    """Tell whether the innermost transform, or else autograd itself, wants derivatives by a tensor.

    A transform is a function of `torch.func`, such as `grad`. The outer ones are not asked.
    """
    if tensor.requires_grad and _torch().is_grad_enabled():
        return True
    forward_ad, core = _torch().autograd.forward_ad, _torch()._C
    # Within an operator's kernel, autograd has had its turn and cannot be asked.
    return (
        forward_ad._current_level >= 0
        and not core._dispatch_tls_is_dispatch_key_excluded(core.DispatchKey.AutogradFunctionality)
        and forward_ad.unpack_dual(tensor).tangent is not None
    )


def is_tracked(tensor: "Tensor") -> bool:
    """Tell whether autograd or any transform wants derivatives by a tensor, in either mode."""
    if not is_under_transform():
        return is_tracked_here(tensor)
    functorch = _torch()._C._functorch
    transform = import_module(
        "torch._functorch.pyfunctorch"
    ).retrieve_current_functorch_interpreter()
    # Each transform that has seen the tensor has wrapped it once more.
    if functorch.maybe_get_level(tensor) == transform.level():
        if functorch.is_gradtrackingtensor(tensor) and is_tracked_here(tensor):
            return True
        tensor = functorch.get_unwrapped(tensor)
    with transform.lower():
        return is_tracked(tensor)


def _wrappings(tensor: "Tensor") -> list["Tensor"]:
    """Return the tensor, and each that a transform has wrapped within it."""
    functorch, found = _torch()._C._functorch, [tensor]
    while functorch.is_functorch_wrapped_tensor(found[-1]):
        found.append(functorch.get_unwrapped(found[-1]))
    return found


def is_mapped(tensor: "Tensor") -> bool:
    """Tell whether a tensor stands for many, under `vmap`."""
    return any(map(_torch()._C._functorch.is_batchedtensor, _wrappings(tensor)))


def is_functionalized(tensor: "Tensor") -> bool:
    """Tell whether `torch.func.functionalize` may hold changes that its memory lacks."""
    return any(map(_torch()._C._functorch.is_functionaltensor, _wrappings(tensor)))


def is_fake(tensor: "Tensor") -> bool:
    """Tell whether a tensor has a shape but no values, as it does during `torch.export`."""
    inner = _wrappings(tensor)[-1]
    if type(inner) is _torch().Tensor:
        return False
    return bool(_torch()._subclasses.fake_tensor.is_fake(inner))


def is_being_recorded(tensor: "Tensor") -> bool:
    """Tell whether what is done with a tensor becomes a program, to run later on other values."""
    if _torch().jit.is_tracing() or is_fake(tensor):
        return True
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    return proxies is not None and proxies.get_proxy_mode() is not None


def outside_transforms() -> AbstractContextManager[object]:
    """Return a context in which new tensors are not wrapped, and so have memory."""
    return _torch()._C._DisableFuncTorch() if is_under_transform() else nullcontext()


def values_of(tensor: "Tensor") -> "Tensor":
    """Return the detached tensor that holds this one's memory. It must not be under `vmap`."""
    with outside_transforms():
        return _wrappings(tensor)[-1].detach()
