"""CPU speed beside other libraries, with derivative estimation and allocation included.

python bench/speed.py [WORD]   runs the jobs whose names contain WORD
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
import peers
import skimage.data
from harness import THREADS, best_in_turns, describe_machine, print_table
from peers import Call
from scipy import ndimage, signal
from support.data import coordinates_of, rotation, volume

import gpuhermite as gh

sample = partial(gh.map_coordinates, workers=THREADS)
transform = partial(gh.affine_transform, workers=THREADS)


class Job(NamedTuple):
    name: str
    points: int
    ours: Call
    peer_name: str
    peer: Call
    peer_points: int | None = None


def volume_jobs() -> Iterator[Job]:
    data, turn = volume(), rotation(volume().shape)
    points, size = coordinates_of(*turn, data.shape), data.size
    scipy = partial(ndimage.map_coordinates, data, points)
    linear = peers.simpleitk_affine(data, *turn)
    ours, ours_affine = partial(sample, data, points), partial(transform, data, *turn)
    yield Job("Volume, `map_coordinates`", size, ours, "SciPy", scipy)
    # The template's background lets bricks be skipped; noise shows the cost without that.
    noise = np.random.default_rng(0).random(data.shape, np.float32)
    peer = partial(ndimage.map_coordinates, noise, points)
    yield Job(
        "Volume of noise, `map_coordinates`",
        size,
        partial(sample, noise, points),
        "SciPy",
        peer,
    )
    scipy_affine = partial(ndimage.affine_transform, data, *turn)
    yield Job("Volume, `affine_transform`", size, ours_affine, "SciPy", scipy_affine)
    yield Job("Volume, `affine_transform`", size, ours_affine, "SimpleITK linear", linear)

    as_loaded = partial(transform, np.asfortranarray(data, np.int16), *turn)
    yield Job("Volume, int16, Fortran order", size, as_loaded, "our float32", ours_affine)
    wide = data.astype(float), points.astype(float)
    scipy_wide = partial(ndimage.map_coordinates, *wide)
    yield Job("Volume, float64", size, partial(sample, *wide), "SciPy", scipy_wide)
    yield Job("Volume, order 1", size, partial(ours_affine, order=1), "SimpleITK linear", linear)
    quintic = partial(scipy, order=5)
    yield Job("Volume, order 5", size, partial(ours, order=5), "SciPy order 5", quintic)
    same_numbers = partial(gh.ndimage.map_coordinates, data, points, workers=THREADS)
    yield Job("Volume, `ndimage.map_coordinates`", size, same_numbers, "SciPy", scipy)

    for count in (4_000_000, 1000):
        scattered = np.random.default_rng(0).uniform(0, np.array(data.shape) - 1, (count, 3))
        pair = data, np.ascontiguousarray(scattered.T, np.float32)
        peer = partial(ndimage.map_coordinates, *pair)
        yield Job(f"{count:,} random points", count, partial(sample, *pair), "SciPy", peer)

    zoom = partial(gh.zoom, data, 1.5, workers=THREADS)
    shape = zoom().shape
    zoomed = "Volume zoomed by 1.5", int(np.prod(shape)), zoom
    yield Job(*zoomed, "PyTorch trilinear", peers.torch_zoom(data, shape))
    yield Job(*zoomed, "splineops cubic", peers.splineops_zoom(data, shape))

    large = gh.resize(data, (512,) * 3)
    ours_large = partial(transform, large, *rotation(large.shape))
    yield Job("512³ volume", large.size, ours_large, "our volume", ours_affine, size)


def large_image() -> np.ndarray:
    return gh.resize(skimage.data.camera().astype(np.float32), (2048, 2048))


def image_jobs() -> Iterator[Job]:
    image = large_image()
    turn = rotation(image.shape)
    points = coordinates_of(*turn, image.shape)
    remap = peers.opencv_remap(image, points, cv2.INTER_CUBIC)
    ours = partial(sample, image, points)
    yield Job("Image, `map_coordinates`", image.size, ours, "OpenCV cubic", remap)
    warp = peers.opencv_affine(image, *turn, cv2.INTER_CUBIC)
    ours = partial(transform, image, *turn)
    yield Job("Image, `affine_transform`", image.size, ours, "OpenCV cubic", warp)

    frame, turn = gh.resize(skimage.data.astronaut(), (1080, 1920)), rotation((1080, 1920))
    lanczos = peers.opencv_affine(frame, *turn, cv2.INTER_LANCZOS4)
    ours = partial(transform, frame, *turn, channel_axis=-1)
    yield Job("1080p uint8 RGB", 1080 * 1920, ours, "OpenCV Lanczos4", lanczos)


def other_jobs() -> Iterator[Job]:
    rng, resize = np.random.default_rng(0), partial(gh.resize, workers=THREADS)
    samples = rng.random(4_000_000, np.float32)
    ours, peer = partial(resize, samples, (500_000,)), partial(signal.resample_poly, samples, 1, 8)
    yield Job(
        "4 million samples, `resize`d 8 times shorter", samples.size, ours, "`resample_poly`", peer
    )
    for ndim in (5, 6):
        pair = rng.random((12,) * ndim, np.float32), rng.uniform(0, 11, (ndim, 10_000))
        peer = partial(ndimage.map_coordinates, *pair)
        yield Job(f"10,000 points in 12^{ndim}", 10_000, partial(sample, *pair), "SciPy", peer)


def option_jobs() -> Iterator[Job]:
    data, resize = volume(), partial(gh.resize, workers=THREADS)
    for name, array in (("Volume", data), ("Image", large_image())):
        plain = partial(sample, array, coordinates_of(*rotation(array.shape), array.shape))
        yield Job(f"{name}, `clip`", array.size, partial(plain, clip=True), "ours without", plain)
    shape = tuple(length // 4 for length in data.shape)
    for name, plain in (
        ("zoomed by 1.5", partial(gh.zoom, data, 1.5, workers=THREADS)),
        ("`resize`d 4 times smaller", partial(resize, data, shape)),
    ):
        yield Job(
            f"Volume {name}, `clip`", data.size, partial(plain, clip=True), "ours without", plain
        )
    matrix = 4 * rotation(data.shape)[0]
    placing = matrix, (np.array(data.shape) - 1 - matrix @ np.subtract(shape, 1)) / 2, shape
    shrunk = (
        "Volume shrunk 4 times, `antialias`",
        data.size,
        partial(transform, data, *placing, antialias=True),
    )
    yield Job(*shrunk, "our `resize`", partial(resize, data, shape))
    yield Job(
        *shrunk,
        "SciPy Gaussian and linear",
        lambda: ndimage.affine_transform(ndimage.gaussian_filter(data, 1.5), *placing, order=1),
    )


def import_milliseconds() -> float:
    code = "import numpy, time; t = time.perf_counter(); import gpuhermite; "
    code += "print(time.perf_counter() - t)"
    return 1e3 * min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


def rows(word: str) -> Iterator[tuple[str, ...]]:
    for jobs in (volume_jobs, image_jobs, other_jobs, option_jobs):
        for job in jobs():
            if word in job.name:
                ours, peer = np.multiply(best_in_turns(job.ours, job.peer), 1e9)
                ours, peer = ours / job.points, peer / (job.peer_points or job.points)
                times = f"{ours:,.2f}", job.peer_name, f"{peer:,.2f}"
                yield job.name, *times, f"{peer / ours:.2f}"


def main(word: str = "") -> None:
    print(describe_machine("scipy", "simpleitk", "opencv-python-headless", "torch", "splineops"))
    print_table(["Job", "Ours, ns a point", "Peer", "Peer, ns", "Ratio"], rows(word))
    print(f"\n`import gpuhermite` takes {import_milliseconds():.0f} ms beyond NumPy.")


if __name__ == "__main__":
    main(*sys.argv[1:2])
