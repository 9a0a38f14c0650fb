"""Frame interpolation beside ffmpeg's minterpolate, with every other frame dropped and restored.

python bench/video.py
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import THREADS, describe_machine, print_table
from support.clips import MINTERPOLATE, luma, mean_psnr, minterpolate, raw_input, read_clip

import gpuhermite as gh

CLIPS = {"carphone_pristine": (0, 60), "bikes": (35, 75), "bigbuckbunny": (20, 60)}
SIZES = ("854x480", "1280x720", "1920x1080")
cv2.setNumThreads(THREADS)


def scores(frames: np.ndarray) -> list[float]:
    frames = frames[: (len(frames) - 1) // 2 * 2 + 1]
    kept, truth = luma(frames[::2]), luma(frames[1::2])
    times = np.arange(len(truth)) + 0.5
    settings = {"motion": False}, {"curved": False}, {}
    ours = (gh.video.interpolate_frames(kept, times, workers=THREADS, **each) for each in settings)
    restored = (kept[:-1] / 2 + kept[1:] / 2, minterpolate(frames[::2]), *ours)
    return [mean_psnr(each, truth) for each in restored]


def quality_rows() -> Iterator[list[str]]:
    for whole in (False, True):
        table = []
        for name, (first, last) in CLIPS.items():
            clip = read_clip(name)
            table.append(scores(clip if whole else clip[first : last + 1]))
            yield row(f"{name}, {'whole' if whole else f'{first}-{last}'}", table[-1])
        yield row("Mean", np.mean(table, axis=0).tolist())


def row(name: str, values: list[float]) -> list[str]:
    return [name, *(f"{value:.2f}" for value in values), f"{values[-1] - values[1]:+.2f}"]


def speed_rows() -> Iterator[list[str]]:
    """Whole commands, from one uncompressed file to another."""
    kept = read_clip("bigbuckbunny")[::2]
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.y4m"), Path(folder, "out.y4m")
            subprocess.run([*raw_input(kept), "-s", size, source], input=kept.tobytes(), check=True)
            ours = [sys.executable, *f"-m gpuhermite video --factor 2 --workers {THREADS}".split()]
            theirs = ["-filter_threads", str(THREADS), "-vf", MINTERPOLATE]
            times = []
            for command in (
                [*ours, source, target],
                ["ffmpeg", "-y", "-i", source, *theirs, target],
            ):
                start = time.perf_counter()
                subprocess.run(command, check=True, capture_output=True)
                times.append((time.perf_counter() - start) / (len(kept) - 1) * 1e3)
            yield [size, *(f"{each:.0f}" for each in times), f"{times[1] / times[0]:.2f}"]


if __name__ == "__main__":
    version = subprocess.check_output(["ffmpeg", "-version"], text=True).split()[2]
    print(f"{describe_machine('opencv-python-headless')}, ffmpeg {version}")
    header = ["Clip", "Blend", "`minterpolate`", "No motion", "Straight", "Curved", "Lead"]
    print_table(header, quality_rows())
    print_table(["Size", "Ours, ms a new frame", "`minterpolate`", "Ratio"], speed_rows())
