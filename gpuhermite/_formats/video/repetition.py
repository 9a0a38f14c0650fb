"""This module carries an animation's loop count from the input to the output.

FFmpeg can write that count, but does not report it on reading, so Pillow reads it.
"""

from pathlib import Path

from PIL import Image

from ..limits import reporting_damage

_ENDLESS = 0
_GIF_PLAYS_ONCE = -1


def plays_of(path: Path, codec: str | None) -> int | None:
    """Return how often a GIF or an animated PNG plays, with 0 for ever, or None for other files."""
    if codec not in ("gif", "apng") or path.suffix.lower() not in (".gif", ".png", ".apng"):
        return None
    with reporting_damage(path), Image.open(path) as image:
        count: int | None = image.info.get("loop")
    if count is None:
        return 1
    # A GIF counts its repetitions.
    return count + 1 if codec == "gif" and count != _ENDLESS else count


def muxer_options(muxer: str, plays: int | None) -> dict[str, str]:
    """Return FFmpeg's options that make an output play `plays` times, where 0 is for ever.

    They are empty if `plays` is None, or the muxer has no loop count.
    """
    if plays is None or muxer not in ("gif", "apng", "webp"):
        return {}
    if muxer != "gif":
        return {"plays" if muxer == "apng" else "loop": str(plays)}
    return {"loop": str({_ENDLESS: _ENDLESS, 1: _GIF_PLAYS_ONCE}.get(plays, plays - 1))}
