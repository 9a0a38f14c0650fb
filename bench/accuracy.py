"""The table of accuracy beside other libraries, and the plot of accuracy against time.

python bench/accuracy.py
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import peers
import SimpleITK as sitk
import speed
from harness import THREADS, best_in_turns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from results import give_table, picture_path
from scipy import ndimage
from support import quality
from support.data import coordinates_of, rotation

import gpuhermite as gh

MARKER_PIXELS = 5
LABEL_PLACES = [
    place
    for gap in (6, 14, 22)
    for place in (
        ((0, gap), "center", "bottom"),
        ((gap, 0), "left", "center"),
        ((0, -gap), "center", "top"),
        ((-gap, 0), "right", "center"),
    )
]


class Entry(NamedTuple):
    """One library's method, with the function that prepares a call of it."""

    library: str
    name: str
    prepare: peers.Prepare


def entries() -> list[Entry]:
    """Return every method that is compared."""
    ours = partial(peers.scipy_like, gh.map_coordinates, workers=THREADS)
    scipy = partial(peers.scipy_like, ndimage.map_coordinates)
    opencv = {"linear": cv2.INTER_LINEAR, "cubic": cv2.INTER_CUBIC, "Lanczos4": cv2.INTER_LANCZOS4}
    itk = {"linear": sitk.sitkLinear, "B-spline": sitk.sitkBSpline}
    return [
        Entry("gpuhermite", "order 3", ours),
        Entry("gpuhermite", "clip", partial(ours, clip=True)),
        Entry("gpuhermite", "order 5", partial(ours, order=5)),
        Entry("gpuhermite", "central", partial(ours, derivatives="central")),
        Entry("gpuhermite", "monotone", partial(ours, derivatives="monotone")),
        *(Entry("SciPy", f"order {order}", partial(scipy, order=order)) for order in (1, 3, 5)),
        *(
            Entry("OpenCV", name, partial(peers.opencv_remap, interpolation=i))
            for name, i in opencv.items()
        ),
        *(
            Entry("SimpleITK", name, partial(peers.simpleitk_sample, interpolator=i))
            for name, i in itk.items()
        ),
        *(
            Entry("PyTorch", mode, partial(peers.torch_sample, mode=mode))
            for mode in ("bilinear", "bicubic")
        ),
        Entry("scikit-image", "order 3", peers.skimage_warp),
        Entry("splineops", "cubic", peers.splineops_sample),
    ]


def measure(entry: Entry, image: np.ndarray, points: np.ndarray) -> tuple[float, float, list[str]]:
    """Return the ns a point, the mean PSNR after the rotations, and all figures as a row."""

    def resample(data: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        result = entry.prepare(data.astype(np.float32), coordinates.astype(np.float32))()
        return (
            sitk.GetArrayFromImage(result) if isinstance(result, sitk.Image) else np.asarray(result)
        )

    photographs = [quality.photograph(name) for name in quality.PHOTOGRAPHS]
    rotated = [quality.after_rotations(resample, each) for each in photographs]
    restored = [
        np.mean([quality.after_restoring(resample, each, blur) for each in photographs])
        for blur in (0, 1)
    ]
    nanoseconds = best_in_turns(entry.prepare(image, points))[0] / image.size * 1e9
    row = [f"{entry.library} {entry.name}", f"{nanoseconds:.1f}"]
    row += [f"{value:.2f}" for value in (*rotated, *restored)]
    row += [
        f"{100 * quality.wave_error(resample, frequency):.2f}" for frequency in (0.15, 0.5, 0.7)
    ]
    return nanoseconds, float(np.mean(rotated)), [*row, f"{100 * quality.overshoot(resample):.1f}"]


def label_points(axes: Axes, points: list[tuple[str, float, float]]) -> None:
    """Put each label in the nearest place where it covers no marker and no other label."""
    axes.figure.draw_without_rendering()
    centres = axes.transData.transform([point[1:] for point in points])
    taken = [Bbox([centre - MARKER_PIXELS, centre + MARKER_PIXELS]) for centre in centres]
    for name, *position in points:
        for (x, y), across, up in LABEL_PLACES:
            label = axes.annotate(
                name, position, (x, y), textcoords="offset points", fontsize=8, ha=across, va=up
            )
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.containsx(box.x0):
                taken.append(box)
                break
            label.remove()
        else:
            raise RuntimeError(f"the plot has no room for the label {name!r}")


def plot(path: Path, results: dict[Entry, tuple[float, float, list[str]]]) -> None:
    """Save the plot of each method's PSNR against its time."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for library, marker in zip(
        dict.fromkeys(entry.library for entry in results), "os^vDPX", strict=True
    ):
        own = {
            entry.name: result[:2] for entry, result in results.items() if entry.library == library
        }
        axes.scatter(
            *zip(*own.values(), strict=True),
            s=70 if library == "gpuhermite" else 40,
            marker=marker,
            label=library,
        )
    axes.set_xscale("log")
    axes.margins(0.06)
    axes.set_xlabel(f"ns a pixel: 2048 x 2048 float32, {THREADS} CPU threads (left is faster)")
    axes.set_ylabel("PSNR after 15 rotations, dB (up is better)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize=9)
    label_points(axes, [(entry.name, *result[:2]) for entry, result in results.items()])
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    large = speed.large_image()
    coordinates = coordinates_of(*rotation(large.shape), large.shape)
    measured = {entry: measure(entry, large, coordinates) for entry in entries()}
    rows, count = [row for *_, row in measured.values()], 2 + len(quality.PHOTOGRAPHS)
    give_table("rotations", ["Method", "ns", *quality.PHOTOGRAPHS], (row[:count] for row in rows))
    columns = ["Restored, sharp", "Restored, blurred", "Wave 0.15", "0.5", "0.7", "Overshoot"]
    give_table("responses", ["Method", *columns], ([row[0], *row[count:]] for row in rows))
    plot(picture_path("accuracy-time.png"), measured)
