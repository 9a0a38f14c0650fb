"""Clips that ffmpeg makes, and what it and ffprobe find in others."""

import json
import subprocess

import av
import numpy as np

PICTURE = "-f lavfi -i testsrc=size=96x64:rate=25:duration="
BEEP_AT_HALF = "-f lavfi -i aevalsrc=sin(2*PI*880*t)*gte(t\\,0.5):d=1"


def ffmpeg(arguments):
    return subprocess.check_output(["ffmpeg", "-v", "error", "-y", *arguments.split()])


def probe(path):
    command = [
        "ffprobe",
        "-v",
        "error",
        "-count_frames",
        "-show_streams",
        "-show_format",
        "-show_chapters",
        "-of",
        "json",
    ]
    found = json.loads(subprocess.check_output([*command, path]))
    return (
        {stream["codec_type"]: stream for stream in found["streams"]}
        | found["format"]
        | {"chapters": found["chapters"]}
    )


def decoded(path):
    with av.open(path) as container:
        return [frame.to_ndarray() for frame in container.decode(video=0)]


def beep(path):
    """Its start after the first frame, its end and its pitch."""
    samples = np.frombuffer(
        ffmpeg(f"-i {path} -af aresample=8000:async=1:first_pts=0 -f f32le -"), np.float32
    )
    loud = (
        np.flatnonzero(np.abs(samples) > 0.3) / 8000
        - float(probe(path)["video"]["start_time"])
        + float(probe(path)["start_time"])
    )
    return loud[0], loud[-1], np.abs(np.fft.rfft(samples)).argmax() * 8000 / len(samples)


def shown(path, decoder=""):
    """Every frame as RGBA, as ffmpeg decodes it."""
    video = probe(path)["video"]
    scaling = "-sws_flags accurate_rnd+full_chroma_int -pix_fmt rgba"
    raw = ffmpeg(f"{decoder} -i {path} -fps_mode passthrough {scaling} -f rawvideo -")
    return (
        np.frombuffer(raw, np.uint8).reshape(-1, video["height"], video["width"], 4).astype(float)
    )
