"""PyTorch's `grid_sample`, with Hermite splines: batched, differentiable, and in 2-D and 3-D."""

from .._base.errors import needs_extra

with needs_extra("torch"):
    # A saved program needs its operators to be registered.
    from .._execution.autograd import recorded as _recorded  # noqa: F401
    from ._sampling import affine_sample, grid_sample

__all__ = ["affine_sample", "grid_sample"]
