"""Raise a video's frame rate, or slow it down, by interpolating frames."""

import argparse
from fractions import Fraction

from .arguments import add_files, add_placement, keywords_of
from .progress import progress_bar

_EXAMPLES = """\
examples:
  gpuhermite video clip.mp4 smooth.mp4 --fps 60
  gpuhermite video clip.mp4 slow.mkv --slow 4
  gpuhermite video clip.mp4 frames --factor 2
  gpuhermite video frames/%04d.png film.mp4 --input-fps 12 --fps 24
"""


def _ratio(text: str) -> Fraction:
    """Return a positive number or a text such as "3/2" as a fraction, or raise."""
    try:
        if (ratio := Fraction(text).limit_denominator(10_000)) > 0:
            return ratio
    except (ValueError, ZeroDivisionError):
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number or fraction, not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags, by subject."""
    parser.usage, parser.epilog = "%(prog)s IN OUT [options]", _EXAMPLES
    add_files(parser, "a video, a TIFF of several pages, or a folder or a pattern of pictures")
    timing = parser.add_argument_group("timing")
    rate = timing.add_mutually_exclusive_group()
    rate.add_argument("--fps", type=_ratio, help="the new frame rate, such as 60 or 60000/1001")
    rate.add_argument("--factor", type=_ratio, help="multiply the frame rate by this")
    add = timing.add_argument
    add("--slow", type=_ratio, metavar="FACTOR", help="last this many times as long")
    add("--loop", action="store_true", help="interpolate from the last frame to the first")
    add(
        "--skip-repeats",
        action="store_true",
        help="drop repeated frames, so that motion is even",
    )
    add("--input-fps", type=_ratio, metavar="FPS", help="for a sequence of pictures (default: 25)")
    add = parser.add_argument_group("encoding").add_argument
    add("--codec", help="FFmpeg's name of the encoder (default: as the input)")
    add("--crf", type=int, default=16, help="lossy quality, lower is better (default: 16)")
    add_placement(parser)


def run(arguments: argparse.Namespace) -> None:
    """Call `gpuhermite.video.retime`."""
    from ..video import retime

    with progress_bar("interpolating", "frame") as progress:
        retime(**keywords_of(arguments), progress=progress)
