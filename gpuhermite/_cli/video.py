"""Raise a video's frame rate, or slow it down, by interpolating frames."""

import argparse
from fractions import Fraction

from .._arguments.options import parse_compute
from .arguments import add_files, add_placement
from .progress import progress_bar


def _ratio(text: str) -> Fraction:
    try:
        if (ratio := Fraction(text).limit_denominator(10_000)) > 0:
            return ratio
    except (ValueError, ZeroDivisionError):
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number or fraction, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    rate = parser.add_mutually_exclusive_group()
    rate.add_argument("--fps", type=_ratio, help="the new frame rate, such as 60 or 60000/1001")
    rate.add_argument("--factor", type=_ratio, help="multiply the frame rate by this")
    parser.add_argument(
        "--slow", type=_ratio, metavar="FACTOR", help="last this many times as long"
    )
    parser.add_argument(
        "--skip-repeats",
        action="store_true",
        help="move evenly where each frame is shown several times",
    )
    parser.add_argument(
        "--input-fps", type=_ratio, metavar="FPS", help="the rate of a sequence of pictures (25)"
    )
    parser.add_argument("--codec", help="FFmpeg's name of the encoder (default: as the input)")
    parser.add_argument("--crf", type=int, default=16, help="lossy quality, lower is better (16)")
    add_placement(parser)


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.fps or arguments.factor or arguments.slow or arguments.skip_repeats):
        raise ValueError("give --fps, --factor or --slow")
    from ..video._files.retime import VideoJob, retime

    job = VideoJob(
        source=arguments.input,
        target=arguments.output,
        overwrite=arguments.overwrite,
        input_fps=arguments.input_fps,
        fps=arguments.fps,
        skip_repeats=arguments.skip_repeats,
        factor=arguments.factor or Fraction(1),
        slow=arguments.slow or Fraction(1),
        codec=arguments.codec,
        crf=arguments.crf,
        compute=parse_compute(arguments.device, arguments.workers),
    )
    with progress_bar("interpolating", "frame") as progress:
        retime(job, progress)
