"""Frame interpolation beside ffmpeg's minterpolate, with every other frame dropped and restored.

python bench/video.py [clips | scenes | speed | strip]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import THREADS, describe_machine
from results import give_table, picture_path, ratio
from support import scenes
from support.clips import (
    MINTERPOLATE,
    luma,
    mean_psnr,
    minterpolate,
    raw_input,
    read_clip,
    worst_blocks_psnr,
)

import gpuhermite as gh

CLIPS = ("carphone_pristine", "bikes", "bigbuckbunny")
SEEDS = range(100, 108)  # the defaults were chosen on 0 to 3
SIZES = ("854x480", "1280x720", "1920x1080")
cv2.setNumThreads(THREADS)


def restored(frames: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the dropped frames' luma by a blend, by minterpolate and by us, and the truth."""
    frames = frames[: (len(frames) - 1) // 2 * 2 + 1]
    kept, truth = luma(frames[::2]), luma(frames[1::2])
    ours = gh.video.interpolate_frames(kept, np.arange(len(truth)) + 0.5, workers=THREADS)
    return kept[:-1] / 2 + kept[1:] / 2, minterpolate(frames[::2]), ours, truth


def scores(frames: np.ndarray) -> list[float]:
    """Return the three methods' mean PSNR, and then their PSNR in the worst 1% of blocks."""
    *results, truth = restored(frames)
    return [measure(each, truth) for measure in (mean_psnr, worst_blocks_psnr) for each in results]


def row(name: str, values: list[float]) -> list[str]:
    """Return a table's row of figures in dB."""
    return [name, *(f"{value:.2f}" for value in values)]


def clip_rows() -> Iterator[list[str]]:
    """Yield the scores of each real clip, and their mean."""
    table = [scores(read_clip(name)) for name in CLIPS]
    yield from map(row, CLIPS, table)
    yield row("Mean", np.mean(table, axis=0).tolist())


def scene_rows() -> Iterator[list[str]]:
    """Yield the mean scores of each kind of generated scene."""
    for kind in scenes.KINDS:
        table = [scores(scenes.Scene(kind, seed).clip()) for seed in SEEDS]
        yield row(kind.capitalize(), np.mean(table, axis=0).tolist())


def draw_strip() -> None:
    """Save the middle of one frame of three scenes, as each method restores it."""
    rows = []
    for kind in ("small fast objects", "flat shapes", "text"):
        results = restored(scenes.Scene(kind, SEEDS[0]).clip())
        rows.append(np.hstack([np.pad(each[3, 54:234, 56:296], 2) for each in results]))
    titles = np.zeros((26, rows[0].shape[1]), np.uint8)
    for place, title in enumerate(("Blend", "minterpolate", "gpuhermite", "Truth")):
        corner = 6 + place * titles.shape[1] // 4, 19
        cv2.putText(titles, title, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.6, 255, 1, cv2.LINE_AA)
    cv2.imwrite(str(picture_path("video-strip.png")), np.vstack([titles, *rows]).astype(np.uint8))


def speed_rows() -> Iterator[list[str]]:
    """Yield the times of whole commands, from one uncompressed file to another."""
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
            yield [size, *(f"{each:.0f}" for each in times), ratio(times[1], times[0])]


if __name__ == "__main__":
    version = subprocess.check_output(["ffmpeg", "-version"], text=True).split()[2]
    print(f"{describe_machine('opencv-python-headless')}, ffmpeg {version}")
    parts, methods = (
        sys.argv[1:] or ("clips", "scenes", "speed", "strip"),
        ["`minterpolate`", "Ours"],
    )
    measures = ["Mean: blend", *methods, "Worst 1%: blend", *methods]
    if "clips" in parts:
        give_table("clips", ["Clip", *measures], clip_rows())
    if "scenes" in parts:
        give_table("scenes", ["Scene", *measures], scene_rows())
    if "speed" in parts:
        give_table(
            "video-speed", ["Size", "Ours, ms a new frame", "`minterpolate`", "Ratio"], speed_rows()
        )
    if "strip" in parts:
        draw_strip()
