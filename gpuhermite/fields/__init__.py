"""Displacement fields: composing, inverting, integrating, differentiating and resizing them.

A field `d` stands for the map ``x + d(x)``. It has the shape ``(ndim, *grid)``, in voxels and in
axis order, as ``gpuhermite.warp(displacement=...)`` takes it. With ``batched=True`` it is
``(N, ndim, *grid)``, as `gpuhermite.torch.warp` takes it.
"""

from ._functions import compose, exponential, invert, jacobian_determinant, resize

__all__ = ["compose", "exponential", "invert", "jacobian_determinant", "resize"]
