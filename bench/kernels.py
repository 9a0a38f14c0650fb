"""What the compiler says of the CUDA kernels, and the memory traffic that follows. Needs no GPU.

python bench/kernels.py         the float32 kernels of order 3
python bench/kernels.py --all   also compiles every family, with every NVRTC, for every architecture
"""

import itertools
import math
import re
import sys
from collections.abc import Iterator

from harness import print_table
from support import nvrtc

RADIUS, TILE, STRIP = nvrtc.kind(3).radius, 32, 8


def compiler_rows(major: int) -> Iterator[tuple[object, ...]]:
    for name, kernel in nvrtc.default_kernels():
        builds = [
            nvrtc.compile_source(kernel.source(), major, each) for each in nvrtc.ARCHITECTURES
        ]
        shared = re.search(r"(\d+) bytes smem", builds[0].log)
        yield (
            f"`{name}`",
            *(build.figure("registers") for build in builds),
            max(b.figure("bytes stack frame") + b.figure("bytes spill stores") for b in builds),
            shared[1] if shared else 0,
            builds[0].ptx.count("ld.global.nc.v4.f32"),
        )


def traffic_rows(label: str, shape: tuple[int, ...]) -> Iterator[tuple[str, ...]]:
    """Counted from the buffers' sizes, as if each byte crossed the memory bus once."""
    voxels, nodes = math.prod(shape), math.prod(n + 1 for n in shape)
    planes = 2 if len(shape) == 3 else 1
    samples = math.prod(
        n + 1 + 2 * RADIUS * (axis >= len(shape) - 2) for axis, n in enumerate(shape)
    )
    source, halo, jets = 4 * voxels, 4 * planes * samples, 16 * planes * nodes
    stages = [
        (
            "convolve_planes",
            planes * nodes * (1 + 2 * RADIUS / TILE) ** 2,
            4,
            jets + (halo if planes == 2 else source),
        ),
        ("evaluate_jets", voxels * 2 ** len(shape) * planes, 16, jets + source),
    ]
    if planes == 2:
        stages.insert(0, ("convolve_depth", samples * (1 + 2 * RADIUS / STRIP), 4, source + halo))
    for name, loads, width, moved in stages:
        yield label, f"`{name}`", f"{loads / voxels:.1f} of {width} bytes", f"{moved / voxels:.1f}"


def compile_everything() -> None:
    kernels = [*nvrtc.default_kernels(), *nvrtc.other_kernels()]
    jobs = list(itertools.product(kernels, (12, 13), nvrtc.ARCHITECTURES))
    for (name, kernel), major, architecture in jobs:
        log = nvrtc.compile_source(kernel.source(), major, architecture).log
        if "warning" in log.lower():
            raise SystemExit(f"{name}, NVRTC {major}, {architecture}:\n{log}")
    print(f"\n{len(jobs)} compilations, no warning.")


if __name__ == "__main__":
    version = next((major for major in (13, 12) if nvrtc.find_library(major)), None)
    if version is None:
        raise SystemExit("this needs NVRTC: pip install nvidia-cuda-nvrtc")
    header = ["Local bytes", "Shared bytes", "128-bit loads"]
    print_table(
        [f"Registers, NVRTC {version}", *nvrtc.ARCHITECTURES, *header], compiler_rows(version)
    )
    print_table(
        ["Job", "Kernel", "Global loads a voxel", "Bytes moved a voxel"],
        [*traffic_rows("256³", (256,) * 3), *traffic_rows("4K, a channel", (2160, 3840))],
    )
    if "--all" in sys.argv:
        compile_everything()
