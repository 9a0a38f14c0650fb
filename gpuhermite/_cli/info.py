"""Show the back ends, and why CUDA is unavailable if it is; or a file's series and grid."""

import argparse
from pathlib import Path

from .._base.version import VERSION
from .._diagnostics.machine import describe_cpu, find_gpus, usable_instruction_sets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="describe this file or folder instead"
    )
    parser.add_argument(
        "--check", action="store_true", help="run each kernel family on the GPU against the CPU"
    )
    parser.add_argument("--device", default="cuda", help="the GPU to check (default: cuda)")


def _check(device: str) -> None:
    from .._diagnostics.self_check import compare_with_cpu

    print(f"Largest difference between {device} and the CPU, in float32 and float64:")
    failed = []
    for each in compare_with_cpu(device):
        verdict = "ok" if each.is_close else "FAILED"
        print(f"  {each.family:20}{each.float32:9.1e}{each.float64:9.1e}  {verdict}")
        failed += [] if each.is_close else [each.family]
    if failed:
        raise RuntimeError(f"the GPU disagrees with the CPU in: {'; '.join(failed)}")


def _describe(path: Path) -> None:
    from ..medical._description import describe

    for line in describe(path):
        print(line)


def run(arguments: argparse.Namespace) -> None:
    if arguments.file:
        if arguments.check:
            raise ValueError("give FILE or --check, not both")
        _describe(arguments.file)
        return
    gpus, reason = find_gpus()
    print(f"gpuhermite {VERSION}")
    print(f"CPU:  {describe_cpu()} (usable here: {', '.join(usable_instruction_sets())})")
    for line in gpus or [f"unavailable. {reason}"]:
        print(f"CUDA: {line}")
    if arguments.check:
        if not gpus or not arguments.device.startswith("cuda"):
            raise RuntimeError("--check needs a GPU")
        _check(arguments.device)
