"""`gpuhermite.torch` beside PyTorch's own `grid_sample`, on the CPU.

python bench/gradients.py
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import torch
from harness import (
    THREADS,
    Call,
    Job,
    compare_jobs,
    describe_machine,
    resident_mebibytes,
    start_peak_anew,
)
from results import give_text
from torch.nn import functional

import gpuhermite as gh

VOLUMES, IMAGES, SMALL_IMAGES = (2, 1, 128, 128, 128), (32, 3, 256, 256), (256, 1, 32, 32)


def their_affine(
    data: torch.Tensor, theta: torch.Tensor, mode: str, padding_mode: str
) -> torch.Tensor:
    """Return what `affine_sample` does, by PyTorch's grid."""
    grid = functional.affine_grid(theta, list(data.shape), align_corners=False)
    return functional.grid_sample(data, grid, mode, padding_mode, align_corners=False)


def pair(
    shape: tuple[int, ...], mode: str, wanted: str, device: str, padding: str = "zeros"
) -> tuple[Call, Call]:
    """Return our step and PyTorch's, on noise. `wanted` names gradients: input, grid, theta."""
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


def jobs() -> Iterator[Job]:
    """Yield the steps that are compared."""
    for label, shape, mode, wanted in (
        ("2 x 1 x 128³, both gradients", VOLUMES, "bilinear", "input grid"),
        ("The same, the grid's alone", VOLUMES, "bilinear", "grid"),
        ("The same by `affine_sample`, both gradients", VOLUMES, "bilinear", "input theta"),
        ("32 x 3 x 256², both gradients", IMAGES, "bicubic", "input grid"),
        ("256 x 1 x 32², forward only", SMALL_IMAGES, "bicubic", ""),
    ):
        ours, theirs = pair(shape, mode, wanted, "cpu")
        yield Job(label, ours, "PyTorch " + ("trilinear" if mode == "bilinear" else mode), theirs)


def print_added_memory(who: int) -> None:
    """Print the MiB that one step by matrices adds to this process: ours for 0, PyTorch's for 1."""
    pair((1, 1, 8, 8, 8), "bilinear", "input theta", "cpu")[who]()
    call = pair(VOLUMES, "bilinear", "input theta", "cpu")[who]
    before = start_peak_anew()
    call()
    print(resident_mebibytes(peak=True) - before)


def main() -> None:
    """Give the table of times, and the memory as fresh processes measure it."""
    print(describe_machine("torch"))
    compare_jobs("gradients", jobs())
    ours, theirs = (float(subprocess.check_output([sys.executable, __file__, who])) for who in "01")
    give_text(
        "gradient-memory",
        f"By `affine_sample`, a step on the volumes adds {ours:.0f} MiB to the process, and "
        f"PyTorch's adds {theirs:.0f} MiB.",
    )


if __name__ == "__main__":
    torch.set_num_threads(THREADS)
    if sys.argv[1:]:
        print_added_memory(int(sys.argv[1]))
    else:
        main()
