"""Resample images, volumes and video with Hermite splines, on the GPU or the CPU."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from . import fields, ndimage, nnunet
from ._argmax import resize_argmax
from ._base.version import VERSION as _VERSION
from ._derivatives import estimate_derivatives
from ._interpolation import affine_transform, map_coordinates, rotate, shift, zoom
from ._resize import resize
from ._splat import splat
from ._spline import HermiteSpline
from ._warp import geometric_transform, warp

if TYPE_CHECKING:
    from . import exact as exact, files as files, medical as medical, torch as torch, video as video

__version__ = _VERSION

__all__ = [
    "HermiteSpline",
    "affine_transform",
    "estimate_derivatives",
    "fields",
    "geometric_transform",
    "map_coordinates",
    "ndimage",
    "nnunet",
    "resize",
    "resize_argmax",
    "rotate",
    "shift",
    "splat",
    "warp",
    "zoom",
]


def __getattr__(name: str) -> ModuleType:
    """Import and return one of the optional submodules."""
    # These need other libraries, so they load on first use and are left out of `import *`.
    if name in ("exact", "files", "medical", "torch", "video"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
