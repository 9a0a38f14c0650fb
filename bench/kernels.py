"""What the CUDA kernels load, store, move and execute. Needs no GPU, and measures no time on one.

python bench/kernels.py         the float32 kernels of order 3
python bench/kernels.py --all   also compiles every family, with every NVRTC, for every architecture
"""

import importlib.util
import itertools
import sys
import timeit
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from unittest import mock

import harness  # noqa: F401  (which makes the tests' data importable)
import numpy as np
import pytest
from results import give_table
from support import counts, emulation, nvrtc
from support.data import coordinates_of, rotation
from support.emulation.machine import A100, RTX_4090, Machine, Model

import gpuhermite as gh
from gpuhermite._backends.cuda import device, launch, replay

IMAGE, VOLUME = (1024, 1024), (128, 128, 128)


def compiler_rows() -> Iterator[tuple[object, ...]]:
    """Yield each kernel's registers on each architecture, and its bytes of local memory."""
    for name, kernel in nvrtc.default_kernels():
        builds = [nvrtc.compile_source(kernel.source(), 13, each) for each in nvrtc.ARCHITECTURES]
        local = max(b.figure("bytes stack frame") + b.figure("bytes spill stores") for b in builds)
        yield f"`{name}`", *(build.figure("registers") for build in builds), local


def become(machine: Machine, model: Model) -> None:
    """Make the emulated machine a fresh GPU of a model."""
    machine.reset()
    machine.model = model
    device.hardware_of.cache_clear()
    launch.compiled.cache_clear()
    replay.forget()


def cost_rows(machine: Machine) -> Iterator[tuple[object, ...]]:
    """Yield the loads, stores, bytes and instructions a point, for each kind of rotation."""
    cupy = device.cupy()
    for label, shape, model, by_matrix in (
        ("1024², matrix", IMAGE, RTX_4090, True),
        ("The same, all interior", (1600, 1600), RTX_4090, True),
        ("1024², coordinates", IMAGE, RTX_4090, False),
        ("128³, matrix, GDDR", VOLUME, RTX_4090, True),
        ("128³, matrix, HBM", VOLUME, A100, True),
        ("128³, coordinates", VOLUME, RTX_4090, False),
    ):
        become(machine, model)
        data = cupy.asarray(np.random.default_rng(0).random(shape, np.float32))
        if "interior" in label:
            matrix, offset = rotation(IMAGE)
            call = partial(gh.affine_transform, data, matrix, offset + 288, IMAGE)
        elif by_matrix:
            call = partial(gh.affine_transform, data, *rotation(shape))
        else:
            points = cupy.asarray(coordinates_of(*rotation(shape), shape))
            call = partial(gh.map_coordinates, data, points)
        architecture = "sm_{}{}".format(*model.capability)
        cost = counts.cost_of(machine, call, architecture, 0 if by_matrix else len(shape))
        kernels = ", ".join(f"`{name}`" for name in cost.kernels)
        figures = (f"{figure:.1f}" for figure in (cost.loads, cost.stores, cost.bytes))
        yield label, kernels, *figures, f"{cost.instructions:.0f}"


def step_rows(machine: Machine) -> Iterator[tuple[object, ...]]:
    """Yield the same for each kernel of a training step, with real tensors as CUDA tensors."""
    shape = VOLUME
    points = np.moveaxis(coordinates_of(*rotation(shape), shape)[::-1], 0, -1)
    with cuda_tensors(machine) as torch:
        source = torch.rand(1, 1, *shape, requires_grad=True)
        grid = torch.tensor((2 * points[None] + 1) / shape[0] - 1, requires_grad=True)
        for padding in ("zeros", "border"):
            become(machine, RTX_4090)
            _, launches = counts.launches_of(machine, partial(step, torch, source, grid, padding))
            for name in dict.fromkeys(each.name for each in launches):
                own = [each for each in launches if each.name == name]
                totals = np.sum([(c.loads, c.stores, c.bytes) for c in own], axis=0)
                instructions = sum(counts.instructions_of(each, "sm_89") for each in own)
                figures = (f"{total / source.numel():.1f}" for total in totals)
                yield f"`{padding}`", f"`{name}`", *figures, f"{instructions / source.numel():.0f}"


@contextmanager
def cuda_tensors(machine: Machine) -> Iterator[ModuleType]:
    """Yield PyTorch, with all its tensors sent down the way of CUDA tensors."""
    module = importlib.import_module("support.emulation.cuda_tensors")
    with pytest.MonkeyPatch.context() as patches:
        tensors = module.CudaTensors(machine, device.cupy())
        tensors.install(patches)
        tensors.takes_all = True
        yield module.torch


def step(torch: ModuleType, source: object, grid: object, padding: str) -> None:
    """Run `grid_sample` forward and backward."""
    result = gh.torch.grid_sample(source, grid, padding_mode=padding)
    torch.autograd.grad(result, (source, grid), source)


def nan_rows(machine: Machine) -> Iterator[tuple[object, ...]]:
    """Yield the loads a point for a finite volume, and for one that is half NaN."""
    cupy, shape = device.cupy(), (64, 64, 64)
    clean = np.random.default_rng(0).random(shape, np.float32)
    half_nan = np.where(np.indices(shape)[0] < 32, np.nan, clean)
    rotate = partial(gh.affine_transform, matrix=rotation(shape)[0], offset=rotation(shape)[1])
    for label, function, model in (
        ("matrix, GDDR", rotate, RTX_4090),
        ("matrix, HBM", rotate, A100),
        ("`zoom` by 1.3", partial(gh.zoom, zoom=1.3), RTX_4090),
        ("`zoom` by 0.5", partial(gh.zoom, zoom=0.5), RTX_4090),
    ):
        become(machine, model)
        calls = (partial(function, cupy.asarray(data)) for data in (clean, half_nan))
        finite, half = (counts.cost_of(machine, call).loads for call in calls)
        yield label, f"{finite:.1f}", f"{half:.1f}"


def thread_rows(machine: Machine) -> Iterator[tuple[object, ...]]:
    """Yield the threads that are launched for each voxel, at sizes that are never run."""
    cupy = device.cupy()
    for side in (256, 512, 1024, 2048):
        shape, row = (side,) * 3, []
        data, moves = (counts.phantom(cupy, s) for s in (shape, (3, *shape)))
        output = counts.phantom_output(machine, cupy, shape)
        by_matrix = partial(gh.affine_transform, data, *rotation(shape), output=output)
        by_field = partial(gh.warp, data, displacement=moves, output=output)
        for model, call in ((RTX_4090, by_matrix), (A100, by_matrix), (A100, by_field)):
            become(machine, model)
            machine.runs_kernels = False
            call()
            row.append(f"{sum(work.threads for work in machine.launches) / side**3:.3f}")
        yield f"{side}³", *row


def no_launch(*arguments: object, **keywords: object) -> None:
    """Stand in for a launch. A mock would record its calls, which takes longer than they do."""


def python_rows(machine: Machine) -> Iterator[tuple[object, ...]]:
    """Yield the microseconds of Python that a repeated call takes."""
    cupy, shape = device.cupy(), (64, 64, 64)
    data, points = cupy.zeros(shape, np.float32), cupy.zeros((3, *shape), np.float32)
    become(machine, A100)
    # CuPy's pool, as on a GPU: the emulation's own allocation is slow.
    pooled = cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc)
    with pooled, mock.patch.object(cupy.RawKernel, "__call__", no_launch):
        for name, call in (
            ("affine_transform", partial(gh.affine_transform, data, *rotation(shape))),
            ("map_coordinates", partial(gh.map_coordinates, data, points)),
            ("zoom", partial(gh.zoom, data, 1.5)),
        ):
            yield f"`{name}`", f"{min(timeit.repeat(call, number=100, repeat=10)) * 1e4:.0f}"


def compile_everything() -> None:
    """Compile every kernel with both NVRTCs for every architecture, and stop at a warning."""
    kernels = [*nvrtc.default_kernels(), *nvrtc.other_kernels()]
    jobs = list(itertools.product(kernels, (12, 13), nvrtc.ARCHITECTURES))
    for (name, kernel), major, architecture in jobs:
        log = nvrtc.compile_source(kernel.source(), major, architecture).log
        if "warning" in log.lower():
            raise SystemExit(f"{name}, NVRTC {major}, {architecture}:\n{log}")
    print(f"\n{len(jobs)} compilations, no warning.")


if __name__ == "__main__":
    if not (nvrtc.find_library(13) and counts.disassembler()):
        raise SystemExit("this needs NVRTC 13 and nvdisasm: pip install '.[test-compile]'")
    give_table(
        "registers", ["Registers, NVRTC 13", *nvrtc.ARCHITECTURES, "Local bytes"], compiler_rows()
    )
    source = dict(nvrtc.default_kernels())["evaluate_jets, 3-D"].source()
    give_table(
        "interior-path",
        ["Interior path of the 3-D `evaluate_jets`", "By a matrix", "By coordinates"],
        (
            [sm, *(counts.interior_path(source, sm, by) for by in (True, False))]
            for sm in ("sm_80", "sm_89")
        ),
    )
    if (emulated := emulation.install()) is None:
        raise SystemExit("the counts need CuPy and no GPU: hide it with CUDA_VISIBLE_DEVICES=")
    give_table(
        "kernel-costs",
        ["For each point", "Kernels", "Loads", "Stores", "Bytes", "Instructions"],
        cost_rows(emulated),
    )
    if importlib.util.find_spec("torch"):
        header = ["A step on 128³", "Kernel", "Loads", "Stores", "Bytes", "Instructions"]
        give_table("step-costs", header, step_rows(emulated))
    give_table("nan-loads", ["Loads a point, 64³", "Finite", "Half NaN"], nan_rows(emulated))
    give_table(
        "threads",
        ["Threads a voxel", "Matrix, GDDR", "Matrix, HBM", "Displacements"],
        thread_rows(emulated),
    )
    give_table(
        "python-time", ["A repeated call, launches stubbed", "µs of Python"], python_rows(emulated)
    )
    if "--all" in sys.argv:
        compile_everything()
