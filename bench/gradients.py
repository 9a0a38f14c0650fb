"""`gpuhermite.torch` beside PyTorch's own `grid_sample`, on the CPU.

python bench/gradients.py
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import torch
from harness import THREADS, best_in_turns, describe_machine, print_table
from torch.nn import functional

import gpuhermite as gh

Call = Callable[[], object]
VOLUMES, IMAGES, SMALL_IMAGES = (2, 1, 128, 128, 128), (32, 3, 256, 256), (256, 1, 32, 32)


def their_affine(
    data: torch.Tensor, theta: torch.Tensor, mode: str, padding_mode: str
) -> torch.Tensor:
    grid = functional.affine_grid(theta, list(data.shape), align_corners=False)
    return functional.grid_sample(data, grid, mode, padding_mode, align_corners=False)


def pair(
    shape: tuple[int, ...], mode: str, wanted: str, device: str, padding: str = "zeros"
) -> tuple[Call, Call]:
    """Ours and PyTorch's, on noise. `wanted` names the gradients: of input, grid and theta."""
    torch.manual_seed(0)
    ndim, data = len(shape) - 2, torch.rand(shape, device=device)
    theta = (torch.eye(ndim, ndim + 1) + 0.1 * torch.randn(shape[0], ndim, ndim + 1)).to(device)
    by_matrix, weights = "theta" in wanted, torch.rand(shape, device=device)
    positions = theta if by_matrix else functional.affine_grid(theta, list(shape), False)
    data.requires_grad_("input" in wanted)
    positions.requires_grad_(by_matrix or "grid" in wanted)
    leaves = [tensor for tensor in (data, positions) if tensor.requires_grad]

    def step(function: Callable[..., torch.Tensor]) -> object:
        result = function(data, positions, padding_mode=padding)
        return torch.autograd.grad(result, leaves, weights) if leaves else result

    ours = gh.torch.affine_sample if by_matrix else gh.torch.grid_sample
    theirs = their_affine if by_matrix else partial(functional.grid_sample, align_corners=False)
    return partial(step, ours), partial(step, partial(theirs, mode=mode))


def jobs() -> Iterator[tuple[str, str, Call, Call]]:
    for label, shape, mode, wanted in (
        ("2 x 1 x 128³, both gradients", VOLUMES, "bilinear", "input grid"),
        ("The same, the grid's alone", VOLUMES, "bilinear", "grid"),
        ("The same by `affine_sample`, both gradients", VOLUMES, "bilinear", "input theta"),
        ("32 x 3 x 256², both gradients", IMAGES, "bicubic", "input grid"),
        ("256 x 1 x 32², forward only", SMALL_IMAGES, "bicubic", ""),
    ):
        name = "trilinear" if mode == "bilinear" else mode
        yield label, name, *pair(shape, mode, wanted, "cpu")


def peak_mebibytes(who: int) -> float:
    """What one step by `affine_sample` adds to a fresh process."""
    return float(subprocess.check_output([sys.executable, __file__, str(who)])) / 1024


def kibibytes(name: str) -> int:
    return int(Path("/proc/self/status").read_text().split(name)[1].split()[0])


if __name__ == "__main__":
    torch.set_num_threads(THREADS)
    if sys.argv[1:]:
        pair((1, 1, 8, 8, 8), "bilinear", "input theta", "cpu")[int(sys.argv[1])]()
        call = pair(VOLUMES, "bilinear", "input theta", "cpu")[int(sys.argv[1])]
        before = kibibytes("VmRSS:")
        call()
        print(kibibytes("VmHWM:") - before)
        sys.exit()
    print(describe_machine("torch"))
    print_table(
        ["Forward and backward, float32", "Ours, ms", "PyTorch's", "ms", "Ratio"],
        (
            (label, f"{ours * 1e3:.1f}", peer, f"{theirs * 1e3:.1f}", f"{theirs / ours:.2f}")
            for label, peer, *calls in jobs()
            for ours, theirs in [best_in_turns(*calls)]
        ),
    )
    if sys.platform == "linux":
        print(
            f"\nPeak memory by `affine_sample`: {peak_mebibytes(0):.0f} MiB, against "
            f"{peak_mebibytes(1):.0f}."
        )
