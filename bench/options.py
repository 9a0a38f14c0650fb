"""What `clip` and `antialias` do: their figures, and a picture of them beside the plain cubic.

python bench/options.py
"""

from pathlib import Path

import harness  # noqa: F401  (which makes the tests' data importable)
import numpy as np
from matplotlib.figure import Figure
from results import give_table, picture_path
from support.data import rotation

import gpuhermite as gh

OPTIONS = {
    "plain": {},
    "`clip`": {"clip": True},
    "`antialias`": {"antialias": True},
    "both": {"clip": True, "antialias": True},
}
ROTATION = rotation((2, 2))[0]


def amplitude(frequency: float, options: dict[str, bool]) -> float:
    """Return the percentage of a wave that is left when it is rotated and shrunk 3 times.

    It is the largest for any direction. The frequency is a fraction of the input's Nyquist limit.
    """
    matrix, found = 3 * ROTATION, []
    for angle in np.radians(range(0, 180, 15)):
        y, x = np.indices((400, 400)) * np.pi * frequency
        wave = np.sin(y * np.sin(angle) + x * np.cos(angle) + 1)
        result = gh.affine_transform(wave, matrix, 200 - matrix @ [30, 30], (60, 60), **options)
        found.append(100 * np.sqrt(2 * np.mean(result**2)))
    return max(found)


def disc(side: int) -> np.ndarray:
    """Return a square image of a disc of ones on zeros."""
    return (np.hypot(*(np.indices((side, side)) - side / 2)) < 0.3 * side).astype(float)


def overshoot(options: dict[str, bool]) -> float:
    """Return by how many percent a rotated and shrunk disc exceeds one."""
    matrix = 3 * ROTATION
    result = gh.affine_transform(disc(300), matrix, 150 - matrix @ [50, 50], (100, 100), **options)
    return 100 * (result.max() - 1)


def draw(path: Path) -> None:
    """Save a picture of a disc and of a chequered floor, without and with each option."""
    board = (np.indices((16, 16)) // 8).sum(axis=0) % 2.0
    floor = [[0, 0, 5000], [0, 40, -4800], [1, 0, 1]]
    ground = {"output_shape": (240, 240), "mode": "grid-wrap"}
    panels = {
        "plain cubic": gh.zoom(disc(24), 10),
        "clip=True": gh.zoom(disc(24), 10, clip=True),
        "plain cubic ": gh.warp(board, floor, **ground),
        "antialias=True": gh.warp(board, floor, antialias=True, **ground),
    }
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=-0.3, vmax=1.3, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    give_table(
        "option-effects",
        ["Option", "Wave 0.15", "0.55", "0.7", "0.9", "Overshoot of a disc"],
        (
            [
                name,
                *(f"{amplitude(frequency, options):.1f}" for frequency in (0.15, 0.55, 0.7, 0.9)),
                f"{overshoot(options):.1f}",
            ]
            for name, options in OPTIONS.items()
        ),
    )
    draw(picture_path("clip-antialias.png"))
