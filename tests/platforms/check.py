"""Builds the CPU kernels for another platform, and runs them there against this machine's results.

python tests/platforms/check.py aarch64 | windows | races

The last builds them for this machine with ThreadSanitizer.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from numpy.testing import assert_allclose

import gpuhermite as gh
from gpuhermite._backends.cpu import CpuBackend
from gpuhermite._backends.extension import code_of

HERE = Path(__file__).resolve().parent
KERNELS = HERE.parents[1] / "kernels" / "cpu"
OPTIONS = "-std=c++17 -Wall -Wextra -Werror -ffp-contract=fast -fno-math-errno -fno-trapping-math"
# For each of these files, the functions that must be made of NEON's multiply-adds.
HOT_LOOPS = {
    "stencils": "weighted_sum<float, 3, 4>",
    "brick_builder": "differentiate<2, 5, false>",
    "band_passes": "apply<true, float>",
    "blend": "blend_frames<float>",
}


class Platform(NamedTuple):
    compiler: str
    runner: str
    linking: str = "-static"


PLATFORMS = {
    "aarch64": Platform("aarch64-linux-gnu-g++", "qemu-aarch64"),
    # GCC cannot align Windows' stack for AVX.
    "windows": Platform(
        "x86_64-w64-mingw32-g++-posix -mavx2 -mfma -mbmi -mbmi2 -Wa,-muse-unaligned-vector-move",
        "wine",
    ),
    # ThreadSanitizer cannot lay out its memory among randomised addresses.
    "races": Platform("clang++ -fsanitize=thread -g1", "setarch -R", linking=""),
}


def calls():
    rng = np.random.default_rng(0)
    for shape in ((5000,), (90, 150), (30, 20, 40), (9, 8, 7, 10), (5, 4, 6, 5, 4)):
        data, ndim = rng.random(shape, np.float32), len(shape)
        points = rng.uniform(-2, np.add(shape, 1), (6000, ndim)).T.astype(np.float32)
        gh.map_coordinates(data, points, mode="reflect", clip=True)
        gh.map_coordinates(data.astype(float), points[:, :99], order=5, mode="grid-wrap")
        if ndim > 3:
            continue
        turn = np.eye(ndim) + rng.normal(0, 0.2, (ndim, ndim))
        for settings in ({"order": 0}, {"order": 1}, {}, {"order": 4}, {"derivatives": "monotone"}):
            gh.affine_transform(data, turn, 0.3, **settings)
        gh.affine_transform((data * 5).astype(np.int64), turn, labels=True)
        gh.affine_transform(np.where(data < 0.01, np.nan, data), turn, output=np.float64)
        gh.zoom(data, 1.7, mode="nearest", clip=True)
        gh.zoom((data * 255).astype(np.uint8), 1.7, mode="nearest")
        for dtype in (np.uint8, np.int16, np.float32):
            gh.resize((data * 200).astype(dtype), [length // 3 for length in shape])
    frames = [np.roll(rng.random((40, 70), np.float32).cumsum(axis=1), 2 * t) for t in range(2)]
    gh.video.interpolate_frames(frames, [0.5], workers=1)


def members_of(name, plan):
    """What replay.cpp reads after the output, and the type of the arithmetic."""
    if name == "separable_passes":
        tables = [each for t in plan.tables for each in (t.first, t.nodes, t.weights)]
        return [plan.source, plan.cval, *tables, plan.shrinks], tables[-1].dtype
    if name == "prefilter":
        return [*(*plan.poles, 0)[:2], len(plan.poles), code_of(plan.mode)], plan.lines.dtype
    if name == "blend_frames":
        (height, width, channels), fields = plan.output.shape, plan.fields
        sizes = channels, height, width, len(fields) // 6, *fields.shape[1:]
        return [plan.earlier, plan.later, plan.stillness, fields, *sizes], fields.dtype
    basis, (shape, tolerance, origin, matrix, field, padding) = plan.basis, plan.positions
    columns = [(len(plan.output), 0)] if matrix is None else list(zip(shape, origin, strict=True))
    return [
        plan.source,
        *(np.empty((0, 0)) if each is None else each for each in (matrix, field)),
        *(basis.packed, basis.terms, basis.multiplicity, basis.radius, code_of(basis.rule)),
        *(plan.cval, code_of(plan.mode), plan.contain_non_finite, padding, len(columns)),
        *np.ravel(columns),
        *np.column_stack([tolerance, plan.clip_radii or [0] * len(tolerance)]).ravel(),
    ], basis.packed.dtype


def encoded(value):
    if not isinstance(value, np.ndarray):
        return np.float64(value).tobytes()
    dense = value.copy()
    layout = np.column_stack([dense.shape, dense.strides]).ravel()
    return (
        np.array([code_of(dense.dtype), dense.ndim, *layout, dense.nbytes], float).tobytes()
        + dense.tobytes()
    )


def record():
    """The jobs of `calls`, and this machine's results."""
    jobs, results = [], []

    def recorder(kind, name):
        real = getattr(CpuBackend, name)

        def run(backend, plan):
            output, (members, dtype) = (
                plan.lines if name == "prefilter" else plan.output,
                members_of(name, plan),
            )
            jobs.extend(map(encoded, (kind, dtype == np.float64, output, *members)))
            answer = real(backend, plan)
            results.append((name, output.copy()))
            return answer

        return run

    names = "resample_points", "separable_passes", "prefilter", "blend_frames"
    with mock.patch.multiple(CpuBackend, **{n: recorder(k, n) for k, n in enumerate(names, 1)}):
        calls()
    assert {name for name, _ in results} == set(names)
    return b"".join([*jobs, encoded(0)]), results


def build(platform, folder):
    """The kernels that no job runs are only checked for errors."""
    compiler = [*platform.compiler.split(), *OPTIONS.split()]

    def compile_one(source):
        is_run = source.parent.name not in ("batch", "spline")
        level = "-O3" if source.stem in HOT_LOOPS else "-O2"  # as in a wheel, or quicker
        work = [level, "-c", "-o", folder / f"{source.stem}.o"] if is_run else ["-fsyntax-only"]
        subprocess.run([*compiler, *work, source], check=True)

    sources = [each for each in KERNELS.rglob("*.cpp") if each.parent.name != "bindings"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, [*sources, HERE / "replay.cpp"]))
    link = [*compiler, *platform.linking.split(), "-pthread", "-o"]
    subprocess.run([*link, folder / "replay.exe", *folder.glob("*.o")], check=True)
    parts = HERE / "pool_races.cpp", folder / "pool.o", folder / "team.o"
    subprocess.run([*link, folder / "pool_races.exe", *parts], check=True)


def check_neon(folder):
    for name, function in HOT_LOOPS.items():
        listing = subprocess.check_output(
            ["aarch64-linux-gnu-objdump", "-dC", folder / f"{name}.o"], text=True
        )
        code = "".join(
            part
            for part in listing.split("\n\n")
            if function in part.partition("\n")[0] and "<double" not in part.partition("\n")[0]
        )
        vector, scalar = (
            len(re.findall(r"\tfml[as]\tv\d+\.4s", code)),
            len(re.findall(r"\tfn?m(add|sub)\t", code)),
        )
        print(f"{function}: {vector} NEON multiply-adds, {scalar} scalar ones")
        assert vector >= 8 and vector > 4 * scalar


def main(name):
    (jobs, results), platform = record(), PLATFORMS[name]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as path:
        folder = Path(path)
        build(platform, folder)
        (folder / "jobs").write_bytes(jobs)
        wine = {"WINEPREFIX": str(folder / "wine"), "WINEDEBUG": "-all"}
        for program in (["./replay.exe", "jobs", "results"], ["./pool_races.exe"]):
            command = [*platform.runner.split(), *program]
            subprocess.run(command, cwd=folder, env=os.environ | wine, check=True)
        with (folder / "results").open("rb") as file:
            for number, (kind, ours) in enumerate(results):
                theirs = np.fromfile(file, ours.dtype, ours.size).reshape(ours.shape)
                size = np.abs(ours[np.isfinite(ours)]).max(initial=1)
                tolerance = {"f": 100 * np.finfo(f"f{max(ours.itemsize, 4)}").eps * size}.get(
                    ours.dtype.kind, int(kind == "separable_passes")
                )
                assert_allclose(theirs, ours, rtol=0, atol=tolerance, err_msg=f"{number}: {kind}")
        print(f"{len(results)} jobs agree on {name}")
        if name == "aarch64":
            check_neon(folder)


if __name__ == "__main__":
    main(sys.argv[1])
