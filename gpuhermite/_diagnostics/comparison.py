"""This module measures gpuhermite against SciPy, for the `demo` command.

An image is rotated through a full circle in several steps. It should then equal the original, so
the difference is the accumulated error of interpolation.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments.options import Compute
from .._formats.montage import Montage, Panel
from .._interpolation import affine_transform

WHITE = 255
Transform = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Subject(NamedTuple):
    """A test image, with the number of rotation steps and the parts that are scored and shown."""

    name: str
    data: np.ndarray  # from 0 to WHITE
    steps: int  # rotations that make up the full circle
    scored: np.ndarray  # the samples that stay inside all the way round
    shown: tuple[int | slice, ...]  # the index of the 2-D part that is drawn
    brightest_error: float  # the error that is drawn as white


class Outcome(NamedTuple):
    """The result of one method on one subject."""

    method: str
    result: np.ndarray
    seconds: float  # of the fastest step
    error: float  # RMS

    @property
    def psnr(self) -> float:
        """The peak signal-to-noise ratio, in dB."""
        return float(20 * np.log10(WHITE / self.error))


def _central_ball(shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask of a central ball that stays inside the array under any rotation."""
    offsets = np.indices(shape).T - (np.array(shape) - 1) / 2
    return 0.4 * min(shape) > np.linalg.norm(offsets, axis=-1).T


def subjects() -> Iterator[Subject]:
    """Yield a photograph and an MRI scan, from the data of scikit-image and nibabel."""
    import nibabel
    import skimage.data

    camera = skimage.data.camera().astype(np.float32)
    yield Subject(
        "Photograph", camera, 15, _central_ball(camera.shape), np.s_[100:228, 190:318], 30
    )

    # A functional MRI of a head, which nibabel ships: 24 slices, here in a cube of air.
    path = Path(nibabel.__file__).parent / "tests" / "data" / "example4d.nii.gz"
    series = nibabel.Nifti1Image.from_filename(path)
    slab = np.asarray(series.dataobj[16:112, :, :, 0], np.float32).T
    scan = np.pad(slab * (WHITE / slab.max()), ((36, 36), (0, 0), (0, 0)))
    yield Subject("MRI scan", scan, 5, _central_ball(scan.shape) & (scan > 0), np.s_[48, :, :], 20)


def methods(compute: Compute) -> dict[str, Transform]:
    """Return each method by its name, as a function of (data, matrix, offset)."""
    from scipy import ndimage

    ours = partial(affine_transform, device=compute.device, workers=compute.workers)
    ours(np.ones((2, 2)), np.eye(2))  # a device that cannot be used fails before any output
    return {
        "gpuhermite order 3": ours,
        "SciPy order 3": ndimage.affine_transform,
        "SciPy order 5": partial(ndimage.affine_transform, order=5),
    }


def full_circle(subject: Subject, method: str, transform: Transform) -> Outcome:
    """Return the result, time and error of rotating a subject through 360 degrees in steps.

    `method` and `transform` are a name and its function from `methods`.
    """
    from scipy.spatial.transform import Rotation

    data = subject.data
    axis = np.array([1, 2, 3]) / np.sqrt(14) if data.ndim == 3 else np.array([0, 0, 1])
    rotation = Rotation.from_rotvec(axis * 2 * np.pi / subject.steps)
    matrix = rotation.as_matrix()[: data.ndim, : data.ndim]
    centre = (np.array(data.shape) - 1) / 2
    seconds = []
    for _ in range(subject.steps):
        start = time.perf_counter()
        data = transform(data, matrix, centre - matrix @ centre)
        seconds.append(time.perf_counter() - start)
    error = float(np.sqrt(np.mean((data - subject.data)[subject.scored] ** 2)))
    return Outcome(method, data, min(seconds), error)


def panels(subject: Subject, outcomes: list[Outcome]) -> Montage:
    """Return two rows of panels: the original and each result, and then their errors.

    The original has no error, so a blank panel stands below it.
    """
    # With these limits for black and white, 0 is drawn as 40, the grey of the montage's background.
    original, background = subject.data[subject.shown], (-40, 215)
    results, errors = [Panel(subject.name, original)], [Panel("", np.zeros((1, 1)), background)]
    for method, result, seconds, error in outcomes:
        shown = result[subject.shown]
        results.append(Panel(f"{method}, {seconds * 1e3:.1f} ms", shown))
        limits = 0, subject.brightest_error
        errors.append(Panel(f"error, RMS {error:.2f}", np.abs(shown - original), limits))
    return [results, errors]
