"""This module reads a frame's side data, which is what FFmpeg attaches to it beside the pixels.

`reader.py` reads that of the first frame, such as its rotation and its HDR metadata.
"""

from fractions import Fraction

from av import VideoFrame

from .pixels import Filters, FrameFormat

_PROFILE = "ICC_PROFILE"


def side_data_of(frame: VideoFrame) -> dict[str, bytes]:
    """Return the bytes of each kind of side data, by FFmpeg's name.

    An ICC profile is listed if the frame has one, but with empty bytes.
    """

    def filtered(mode: str) -> list[VideoFrame]:
        """Return the frames that FFmpeg's `sidedata` filter gives in this mode.

        "delete" gives the frame without its profile. "select" gives it only if it has a profile.
        """
        step = "sidedata", f"mode={mode}:type={_PROFILE}"
        return list(Filters(FrameFormat.of(frame), Fraction(1), [step])(frame))

    # PyAV 18 frees the name of a PNG's profile twice once it has seen it, and the process crashes.
    # So FFmpeg's own filters find the profile, and take it off a copy of the frame.
    (without_profile,) = filtered("delete")
    attached = without_profile.side_data
    found = {kind.name: bytes(attached[kind]) for kind in attached.keys()}  # noqa: SIM118 (its stubs err)
    return found | {_PROFILE: b""} if filtered("select") else found
