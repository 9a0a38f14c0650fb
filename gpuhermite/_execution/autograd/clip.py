"""The clamp of kernels/core/clip.h, made of differentiable steps, so that it has gradients."""

import torch
from torch import Tensor

from .gradients import pull
from .settings import decoded


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _steps_of(encoded: str, radius: int) -> tuple[str, str, int]:
    """The settings that continue the source and that interpolate its bounds, and their padding."""
    settings = decoded(encoded)._replace(clip=False, prefilter=True, derivatives="optimal")
    # Only in these modes do the bounds go on changing past the ends.
    padded = radius if settings.mode in ("nearest", "grid-constant") else 0
    mode = "mirror" if settings.mode in ("constant", "wrap") else settings.mode
    continuing = settings._replace(order=0, mode=mode, units="matrices", tolerance=(), origin=())
    return continuing.encoded(), settings._replace(order=1, padded=padded).encoded(), padded


def clipped(
    values: Tensor, source: Tensor, positions: Tensor, settings: str, radii: list[int]
) -> Tensor:
    """`values` are those of `source` at these positions."""
    continuing, linear, padded = _steps_of(settings, max(radii))
    ndim, margins = len(radii), [padded + radius for radius in radii]
    shifts = [[float(i == j) for j in range(ndim)] + [-float(margins[i])] for i in range(ndim)]
    matrices = torch.tensor(shifts, dtype=torch.float64, device=source.device)
    shape = [length + 2 * margin for length, margin in zip(source.shape[2:], margins, strict=True)]
    samples = pull(source, matrices.expand(source.shape[0], -1, -1), shape, continuing, [0] * ndim)
    # A hole is never the least sample, nor the greatest.
    largest, finite = torch.finfo(samples.dtype).max / 4, samples.isfinite()
    low, high = torch.where(finite, samples, largest), torch.where(finite, samples, -largest)
    for axis, radius in enumerate(radii, start=2):
        low = low.unfold(axis, 2 * radius + 1, 1).amin(-1)
        high = high.unfold(axis, 2 * radius + 1, 1).amax(-1)
    low, high = (
        pull(each, positions, list(values.shape[2:]), linear, [0] * ndim) for each in (low, high)
    )
    clamped = torch.where(values < low, low, torch.where(values > high, high, values))
    return torch.where(values.isfinite() & clamped.isfinite(), clamped, values)


def with_values(traced: Tensor, values: Tensor) -> Tensor:
    """`values`, which differ from `traced` by rounding, with the gradients of `traced`."""
    return values + torch.where(traced.isfinite(), traced - traced.detach(), 0)
