"""PyTorch's `grid_sample`, with Hermite splines: batched, differentiable, and in 2-D and 3-D."""

from .._base.errors import needs_extra

with needs_extra("torch"):
    from ._sampling import affine_sample, grid_sample

__all__ = ["affine_sample", "grid_sample"]
