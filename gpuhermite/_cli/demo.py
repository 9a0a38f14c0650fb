"""Rotate a photograph and a scan, and compare time and error with SciPy's."""

import argparse
import itertools
from pathlib import Path

from .._arguments.options import parse_compute
from .._diagnostics import comparison
from .._diagnostics.machine import describe_cpu, find_gpus
from .._formats.montage import write_montage
from .._output import check_target, safe_outputs
from .arguments import add_placement


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `gpuhermite demo`."""
    parser.add_argument("--output", type=Path, metavar="PNG", help="default: gpuhermite-demo.png")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing picture")
    add_placement(parser)


def _default_path(overwrite: bool) -> Path:
    """Return gpuhermite-demo.png, or the first free numbered name if that must stay."""
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (Path(f"gpuhermite-demo{suffix}.png") for suffix in suffixes)
    return next(path for path in paths if overwrite or not path.exists())


def run(arguments: argparse.Namespace) -> None:
    """Print each method's time and error, and write a picture of the results."""
    path = arguments.output or _default_path(arguments.overwrite)
    check_target(path, arguments.overwrite)
    device = arguments.device or ("cuda" if find_gpus()[0] else "cpu")
    methods = comparison.methods(parse_compute(device, arguments.workers))
    where = f"CPU, {describe_cpu()}" if device == "cpu" else f"{device}, transfers included"
    print(f"Back end: {where}")
    rows = []
    for subject in comparison.subjects():
        print(f"\n{subject.name} {subject.data.shape}, turned full circle in {subject.steps} steps")
        print(f"  {'':20}{'ms a step':>10}{'RMS error':>11}{'PSNR, dB':>10}")
        outcomes = []
        for method, transform in methods.items():
            outcomes.append(last := comparison.full_circle(subject, method, transform))
            print(f"  {method:20}{last.seconds * 1e3:10.1f}{last.error:11.2f}{last.psnr:10.1f}")
        rows += comparison.panels(subject, outcomes)
    with safe_outputs(arguments.overwrite) as outputs:
        write_montage(outputs.draft(path), rows)
    print(f"\nWrote {path}")
