"""Show the back ends, and why CUDA is unavailable if it is; or a file's series and grid."""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

from .._base.version import VERSION
from .._diagnostics.machine import (
    describe_cpu,
    describe_software,
    find_gpus,
    usable_instruction_sets,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `gpuhermite info`."""
    parser.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="describe this file or folder instead"
    )
    parser.add_argument(
        "--check", action="store_true", help="run each kernel family on the GPU against the CPU"
    )
    parser.add_argument("--device", default="cuda", help="the GPU to check (default: cuda)")


def _check(device: str, machine: list[str]) -> None:
    """Print each GPU check and a bug report with the lines `machine`. Raise if any fails."""
    from .._diagnostics.self_check import run_checks

    print(f"Largest differences between {device} and the CPU, in float32 and float64:")
    outcomes = []
    for each in run_checks(device):
        print(f"  {each.name:34}{each.verdict:9}{each.detail}", flush=True)
        outcomes.append(each)
    counts = Counter(each.verdict for each in outcomes)
    print("\nFor a bug report, paste from here on:\n```")
    print(*machine, *describe_software(), sep="\n")
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    names_by_finding = defaultdict(list)
    for each in outcomes:
        if each.verdict != "ok":
            names_by_finding[f"{each.verdict}, {each.detail}"].append(each.name)
    for finding, names in names_by_finding.items():
        print(f"{'; '.join(names)}: {finding}")
    # One fault often causes all that follow it.
    print(next((each.trace for each in outcomes if each.trace), ""), "```", sep="")
    if failed := [each.name for each in outcomes if each.verdict == "FAILED"]:
        raise RuntimeError(f"the GPU fails or disagrees with the CPU in: {'; '.join(failed)}")


def _describe(path: Path) -> None:
    """Print the description of a medical file or folder."""
    from ..medical._description import describe

    for line in describe(path):
        print(line)


def run(arguments: argparse.Namespace) -> None:
    """Print the description of a file, or of this machine with any checks of its GPU."""
    if arguments.file:
        if arguments.check:
            raise ValueError("give FILE or --check, not both")
        _describe(arguments.file)
        return
    gpus, reason = find_gpus()
    machine = [
        f"gpuhermite {VERSION}",
        f"CPU:  {describe_cpu()} (usable here: {', '.join(usable_instruction_sets())})",
        *(f"CUDA: {line}" for line in gpus or [f"unavailable. {reason}"]),
    ]
    print(*machine, sep="\n")
    if arguments.check:
        if not gpus or not arguments.device.startswith("cuda"):
            raise RuntimeError("--check needs a GPU")
        _check(arguments.device, machine)
