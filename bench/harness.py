"""Timing, data and tables for the benchmarks."""

import importlib.metadata
import importlib.util
import math
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from gpuhermite._extension import chosen_instruction_set

THREADS = 2


def best_in_turns(*calls: Callable[[], Any]) -> list[float]:
    """Each call's shortest time in seconds. They take three turns, so drift meets all alike."""
    best = [math.inf] * len(calls)
    for _ in range(3):
        for number, call in enumerate(calls):
            time.sleep(0.1)  # lets the previous library's threads stop spinning
            turn_ends = time.perf_counter() + 0.7
            while (start := time.perf_counter()) < turn_ends:
                call()
                best[number] = min(best[number], time.perf_counter() - start)
    return best


def best_seconds(call: Callable[[], Any]) -> float:
    return best_in_turns(call)[0]


def package_file(package: str, *parts: str) -> Path:
    """A data file of an installed package, found without importing it."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise SystemExit(f"the benchmarks need {package}: pip install '.[bench]'")
    return Path(spec.origin).parent.joinpath(*parts)


def template_path() -> Path:
    name = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
    return package_file("nilearn", "datasets", "data", name)


@cache
def volume() -> np.ndarray:
    import nibabel

    return np.ascontiguousarray(nibabel.load(template_path()).dataobj, np.float32)


def rotation(shape: Sequence[int], degrees: float = 20) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and offset of a turn about the centre; in 3-D, around the axis (1, 2, 3)."""
    axis = np.array([1, 2, 3]) / np.sqrt(14) if len(shape) == 3 else np.array([0, 0, 1])
    matrix = Rotation.from_rotvec(axis * degrees, degrees=True).as_matrix()
    matrix = matrix[: len(shape), : len(shape)]
    centre = (np.array(shape) - 1) / 2
    return matrix, centre - matrix @ centre


def coordinates_of(matrix: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    indices = np.indices(shape, sparse=True)
    rows = [sum(m * i for m, i in zip(row, indices, strict=True)) for row in matrix]
    return np.array([row + shift for row, shift in zip(rows, offset, strict=True)], np.float32)


def describe_machine(*packages: str) -> str:
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].partition(": ")[2] if names else cpu
    versions = "".join(f", {name} {importlib.metadata.version(name)}" for name in packages)
    return f"{cpu} ({chosen_instruction_set()}), {THREADS} threads{versions}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time as it is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
