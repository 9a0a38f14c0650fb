"""Timing, data and tables for the benchmarks."""

import importlib.metadata
import importlib.util
import math
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gpuhermite._backends.extension import chosen_instruction_set

THREADS = 2

# The data and the measures of accuracy are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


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
