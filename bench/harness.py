"""What the benchmarks share: timing, memory, and the two usual tables of times."""

import importlib.metadata
import math
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from results import give_table, ratio

from gpuhermite._backends.extension import chosen_instruction_set

THREADS = 2

Call = Callable[[], object]

# The data and the measures of accuracy are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests"))


class Job(NamedTuple):
    """One piece of work, as we do it and as a peer does."""

    name: str
    ours: Call
    peer_name: str
    peer: Call


def best_in_turns(*calls: Call) -> list[float]:
    """Return each call's shortest time in seconds. They take turns, so drift meets all alike."""
    best = [math.inf] * len(calls)
    for _ in range(3):
        for number, call in enumerate(calls):
            time.sleep(0.1)  # lets the previous library's threads stop spinning
            turn_ends = time.perf_counter() + 0.7
            while (start := time.perf_counter()) < turn_ends:
                call()
                best[number] = min(best[number], time.perf_counter() - start)
    return best


def compare_jobs(result: str, jobs: Iterable[Job], word: str = "") -> None:
    """Give a table with our time and the peer's, for each job whose name contains a word."""

    def rows() -> Iterator[tuple[str, ...]]:
        for job in jobs:
            if word in job.name:
                ours, peer = best_in_turns(job.ours, job.peer)
                times = milliseconds(ours), job.peer_name, milliseconds(peer)
                yield job.name, *times, ratio(peer, ours)

    give_table(result, ["Job", "Ours, ms", "Peer", "Peer, ms", "Ratio"], rows())


def compare_ways(
    result: str,
    title: str,
    ways: Mapping[str, Call],
    columns: Mapping[str, Callable[[str], str]] | None = None,
) -> None:
    """Give a table with the time of each way to do one job, and its ratio to the first way's.

    `columns` adds others, each with a function from the way's name to its cell.
    """
    columns, times = columns or {}, best_in_turns(*ways.values())
    rows = (
        [name, milliseconds(seconds), ratio(seconds, times[0])]
        + [cell(name) for cell in columns.values()]
        for name, seconds in zip(ways, times, strict=True)
    )
    give_table(result, [title, "ms", "Over the first", *columns], rows)


def milliseconds(seconds: float) -> str:
    """Return a time in milliseconds, with at least three digits."""
    return f"{seconds * 1e3:,.0f}" if seconds >= 0.0995 else f"{seconds * 1e3:#.3g}"


def resident_mebibytes(peak: bool = False) -> float:
    """Return the memory that this process holds, or the most that it has held. It needs Linux."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:" if peak else "VmRSS:")[1].split()[0]) / 1024


def start_peak_anew() -> float:
    """Have Linux forget this process's peak of memory, and return what it holds now, in MiB."""
    Path("/proc/self/clear_refs").write_text("5")
    return resident_mebibytes()


def describe_machine(*packages: str) -> str:
    """Return the processor, our instruction set, the threads, and these packages' versions."""
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].partition(": ")[2] if names else cpu
    versions = "".join(f", {name} {importlib.metadata.version(name)}" for name in packages)
    return f"{cpu} ({chosen_instruction_set()}), {THREADS} threads{versions}"
