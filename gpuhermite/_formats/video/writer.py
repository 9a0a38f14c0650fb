"""This module writes a video file or numbered pictures, for `gpuhermite.video.retime`.

The input's sound, subtitles and tags go along where they can. The writer fills a "draft": a
temporary path that takes the target's place once it has been verified.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer

from ..._base.errors import warn
from ..._output import verifying
from ..._output.sequences import Pattern
from .choice import choose_encoding
from .containers import SEQUENCE, demuxer_for
from .encoder import EncoderSettings, VideoEncoder
from .reader import VideoReader
from .repetition import muxer_options, plays_of
from .sequences import ENCODERS
from .timeline import Packet
from .tracks import Clock, Track, describe_like, open_tracks

# Browsers show a GIF's frame for 100 ms if it asks for less than 20.
_FASTEST_GIF = Fraction(50)


class VideoWriter:
    """A writer of the new frames and of the input's other streams, into one container.

    `reader` is the open input, `slow` is the factor by which the output lasts longer than that, and
    `target` is the output's final path.
    """

    def __init__(
        self,
        container: OutputContainer,
        reader: VideoReader,
        settings: EncoderSettings,
        slow: Fraction,
        target: Path,
    ) -> None:
        if container.format.name == "gif" and settings.rate > _FASTEST_GIF:
            warn(
                f"browsers play no GIF of over {_FASTEST_GIF} frames a second, so that rate is used"
            )
            settings = settings._replace(rate=_FASTEST_GIF)
        source, encoding = reader.source, choose_encoding(container, reader, settings, target)
        self.step = 1 / (
            settings.rate * slow
        )  # of the input's time, from one new frame to the next
        self.encoder = VideoEncoder(container, reader, encoding, settings)
        self.left_out: list[str] = []
        self._tracks: dict[int, Track] = {}
        # The picture starts whole frames late, so that sound which leads it is kept.
        late = math.ceil(source.lead / self.step)
        if source.container and source.stream:
            container.metadata.update(source.container.metadata)
            describe_like(self.encoder.stream, source.stream)
            clock = Clock(source.start - late * self.step, slow)
            self._tracks, self.left_out = open_tracks(
                source.container, source.stream, container, clock
            )
        self._next = late if self._tracks else 0

    def write(self, planes: Sequence[np.ndarray]) -> None:
        """Add the next frame."""
        self.encoder.write(planes, self._next)
        self._next += 1

    def carry(self, packet: Packet) -> None:
        """Add a packet of one of the input's other streams, if that stream is kept."""
        if packet.stream.index in self._tracks:
            self._tracks[packet.stream.index].add(packet)

    def finish(self) -> None:
        """Write what the encoders still hold."""
        self.encoder.finish()
        for track in self._tracks.values():
            track.finish()


@contextmanager
def open_writer(
    draft: Path | Pattern,
    reader: VideoReader,
    settings: EncoderSettings,
    slow: Fraction,
    target: Path,
) -> Iterator[VideoWriter]:
    """Yield a writer of the draft, which is finished and verified at the end of the block.

    A `Pattern` names numbered pictures. For one file, the suffix of `target` chooses the format.
    The other arguments are those of `VideoWriter`.
    """
    if isinstance(draft, Pattern):
        name, muxer = _as_ffmpeg_pattern(draft), SEQUENCE
        settings = settings._replace(
            encoder=settings.encoder or ENCODERS[Path(name).suffix.lower()]
        )
    else:
        name, muxer = str(draft), _muxer_for(target)
    options = muxer_options(muxer, plays_of(reader.path, reader.codec))
    container = av.open(name, "w", muxer, container_options=options)
    try:
        writer = VideoWriter(container, reader, settings, slow, target)
        yield writer
        writer.finish()
        container.close()
    except av.FFmpegError as error:
        raise ValueError(
            f"{target} cannot be written: {error.strerror}. The format .mkv takes the most"
        ) from error
    finally:
        with suppress(av.FFmpegError):  # which would hide the first error
            container.close()
    with verifying(target):
        _verify(draft, muxer, writer.encoder.packet_sizes)


def _as_ffmpeg_pattern(pattern: Pattern) -> str:
    """Return the pattern as FFmpeg takes it, with literal percent signs doubled."""
    # The underscore keeps the separator after the folder, if the names start with their number.
    start = str(pattern.folder / f"{pattern.before}_").removesuffix("_").replace("%", "%%")
    end = pattern.after.replace("%", "%%")
    return f"{start}%0{pattern.digits}d{end}"


def _muxer_for(target: Path) -> str:
    """Return FFmpeg's name of the format, by the suffix alone."""
    try:
        # Nothing is opened before a packet is written.
        with av.open(f"video{target.suffix}", "w") as container:
            muxer = container.format
    except ValueError:
        raise ValueError(f"{target} has no suffix of a video format, such as .mp4") from None
    if muxer.no_file:
        raise ValueError(
            f"{target} is a format of single pictures, or of several files: write .mp4 or .mkv, or "
            "a folder of pictures"
        )
    return muxer.name


def _verify(draft: Path | Pattern, muxer: str, packet_sizes: list[int]) -> None:
    """Raise EOFError if the draft lacks any of the packets that the encoder wrote."""
    if isinstance(draft, Pattern):
        for number, size in enumerate(packet_sizes, start=1):
            if draft.path(number).stat().st_size < size:
                raise EOFError(f"its picture {number} is cut off")
        return
    with draft.open("rb") as file, av.open(file, "r", demuxer_for(muxer)) as container:
        found = sum(packet.size > 0 for packet in container.demux(video=0))
    if found < len(packet_sizes):
        raise EOFError(f"it has {found} of its {len(packet_sizes)} frames")
