"""Interpolate video frames at new times, along cubic Hermite motion paths."""

from ._frames import interpolate_frames, interpolate_stream
from ._retime import retime

__all__ = ["interpolate_frames", "interpolate_stream", "retime"]
