"""PyTorch's `grid_sample` and `interpolate` with Hermite splines: batched, and differentiable."""

from .._base.errors import needs_extra

with needs_extra("torch"):
    # A saved program needs its operators to be registered.
    from .._execution.autograd import recorded as _recorded  # noqa: F401
    from ._interpolate import interpolate
    from ._sampling import affine_sample, grid_sample, warp

__all__ = ["affine_sample", "grid_sample", "interpolate", "warp"]
