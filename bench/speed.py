"""CPU speed beside other libraries, with derivative estimation and allocation included.

python bench/speed.py [WORD]   runs the jobs whose names contain WORD
"""

import itertools
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np
import peers
import skimage.data
from harness import THREADS, Job, compare_jobs, describe_machine
from results import give_text
from scipy import ndimage, signal
from support.data import coordinates_of, rotation, volume

import gpuhermite as gh

sample = partial(gh.map_coordinates, workers=THREADS)
transform = partial(gh.affine_transform, workers=THREADS)
resize = partial(gh.resize, workers=THREADS)
zoom = partial(gh.zoom, workers=THREADS)


def large_image() -> np.ndarray:
    """Return the image that the benchmarks rotate."""
    return gh.resize(skimage.data.camera().astype(np.float32), (2048, 2048))


def shrinking(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Return the matrix, offset and output shape that rotate a volume and shrink it 4 times."""
    matrix, small = 4 * rotation(shape)[0], tuple(length // 4 for length in shape)
    return matrix, (np.array(shape) - 1 - matrix @ np.subtract(small, 1)) / 2, small


def beside_scipy(name: str, data: np.ndarray, points: np.ndarray, order: int = 3) -> Job:
    """Return the job of sampling data at points, by our `map_coordinates` and by SciPy's."""
    ours, peer = (partial(f, data, points, order=order) for f in (sample, ndimage.map_coordinates))
    return Job(name, ours, "SciPy", peer)


def volume_jobs() -> Iterator[Job]:
    """Yield rotations, scattered points and zooms of the brain template."""
    data, affine, rng = volume(), rotation(volume().shape), np.random.default_rng(0)
    points = coordinates_of(*affine, data.shape)
    yield beside_scipy("Volume, `map_coordinates`", data, points)
    # The template's background lets bricks be skipped; noise shows the cost without that.
    yield beside_scipy("The same on noise", rng.random(data.shape, np.float32), points)
    yield beside_scipy("The same in float64", data.astype(float), points.astype(float))
    yield beside_scipy("The same at order 5", data, points, order=5)
    drop_in = partial(gh.ndimage.map_coordinates, data, points, workers=THREADS)
    scipy = partial(ndimage.map_coordinates, data, points)
    yield Job("The same by `gh.ndimage`, with SciPy's numbers", drop_in, "SciPy", scipy)

    name, ours = "Volume, `affine_transform`", partial(transform, data, *affine)
    linear = peers.simpleitk_affine(data, *affine)
    yield Job(name, ours, "SciPy", partial(ndimage.affine_transform, data, *affine))
    yield Job(name, ours, "SimpleITK linear", linear)
    yield Job("The same at order 1", partial(ours, order=1), "SimpleITK linear", linear)

    for count in (4_000_000, 1000):
        scattered = rng.uniform(0, np.array(data.shape) - 1, (count, 3))
        yield beside_scipy(f"{count:,} random points", data, scattered.T.astype("f4", order="C"))

    ours = partial(zoom, data, 1.5)
    shape = ours().shape
    yield Job("Volume zoomed by 1.5", ours, "PyTorch trilinear", peers.torch_zoom(data, shape))
    yield Job("Volume zoomed by 1.5", ours, "splineops cubic", peers.splineops_zoom(data, shape))

    placing = shrinking(data.shape)
    yield Job(
        "Volume rotated and shrunk 4 times, `antialias`",
        partial(transform, data, *placing, antialias=True),
        "SciPy Gaussian and linear",
        lambda: ndimage.affine_transform(ndimage.gaussian_filter(data, 1.5), *placing, order=1),
    )

    large = gh.resize(data, (512,) * 3)
    affine = rotation(large.shape)
    ours, linear = partial(transform, large, *affine), peers.simpleitk_affine(large, *affine)
    yield Job("512³ volume, `affine_transform`", ours, "SimpleITK linear", linear)


def image_jobs() -> Iterator[Job]:
    """Yield rotations of images, and jobs in one, five and six dimensions."""
    image, rng = large_image(), np.random.default_rng(0)
    affine = rotation(image.shape)
    points = coordinates_of(*affine, image.shape)
    remap = peers.opencv_remap(image, points, cv2.INTER_CUBIC)
    yield Job("Image, `map_coordinates`", partial(sample, image, points), "OpenCV cubic", remap)
    warp = peers.opencv_affine(image, *affine, cv2.INTER_CUBIC)
    yield Job("Image, `affine_transform`", partial(transform, image, *affine), "OpenCV cubic", warp)

    frame, affine = gh.resize(skimage.data.astronaut(), (1080, 1920)), rotation((1080, 1920))
    lanczos = peers.opencv_affine(frame, *affine, cv2.INTER_LANCZOS4)
    ours = partial(transform, frame, *affine, channel_axis=-1)
    yield Job("1080p uint8 RGB, `affine_transform`", ours, "OpenCV Lanczos4", lanczos)

    samples = rng.random(4_000_000, np.float32)
    ours, peer = partial(resize, samples, (500_000,)), partial(signal.resample_poly, samples, 1, 8)
    yield Job("4 million samples, `resize`d 8 times shorter", ours, "SciPy `resample_poly`", peer)
    for ndim in (5, 6):
        data, points = rng.random((12,) * ndim, np.float32), rng.uniform(0, 11, (ndim, 10_000))
        yield beside_scipy(f"10,000 points in {ndim} dimensions of 12 samples", data, points)


def everyday_jobs() -> Iterator[Job]:
    """Yield ordinary jobs, on which a fixed cost or the layout of pixels decides the speed."""
    for dtype in ("uint8", "float32"):
        frame = resize(skimage.data.astronaut(), (1080, 1920), output=dtype)
        ours = partial(resize, frame, (2160, 3840))
        cubic = partial(cv2.resize, frame, (3840, 2160), interpolation=cv2.INTER_CUBIC)
        yield Job(f"1080p {dtype} RGB to 4K", ours, "OpenCV cubic", cubic)
    frame = resize(skimage.data.astronaut(), (2160, 3840))
    for shape in ((1080, 1920), (224, 224)):
        name, peer = f"4K uint8 RGB to {shape[1]} x {shape[0]}", peers.torch_shrink(frame, shape)
        yield Job(name, partial(resize, frame, shape), "PyTorch antialiased bicubic", peer)

    rng = np.random.default_rng(0)
    few = rng.random((32, 32), np.float32), rng.uniform(0, 31, (2, 10)).astype("f4")
    ours, peer = (partial(module.map_coordinates, *few) for module in (gh, ndimage))
    yield Job("10 points in 32 x 32", ours, "SciPy", peer)

    patch, angles = rng.random((64, 64), np.float32), itertools.count(0.1, 0.37)

    def by_us() -> np.ndarray:
        return gh.rotate(patch, next(angles), reshape=False)

    def by_opencv() -> np.ndarray:
        matrix = cv2.getRotationMatrix2D((31.5, 31.5), next(angles), 1)
        return cv2.warpAffine(patch, matrix, (64, 64), flags=cv2.INTER_CUBIC)

    yield Job("64 x 64 `rotate`, a new angle each time", by_us, "OpenCV cubic", by_opencv)

    data = volume()
    plane = rotation(data.shape)[0][:, 1:] * 0.4
    offset = (np.array(data.shape) - 1) / 2 - plane @ [255.5, 255.5]
    pair = data, coordinates_of(plane, offset, (512, 512))
    linear = partial(ndimage.map_coordinates, *pair, order=1)
    yield Job("Oblique slice of 512 x 512", partial(sample, *pair), "SciPy linear", linear)


def option_jobs() -> Iterator[Job]:
    """Yield jobs with an option or an awkward layout, beside our own plain call."""
    data, image = volume(), large_image()
    affine, (matrix, offset, small) = rotation(data.shape), shrinking(data.shape)
    plain_calls = {
        "Volume rotated": partial(sample, data, coordinates_of(*affine, data.shape)),
        "Image rotated": partial(
            sample, image, coordinates_of(*rotation(image.shape), image.shape)
        ),
        "Volume zoomed by 1.3": partial(zoom, data, 1.3),
        "Volume `resize`d 4 times smaller": partial(resize, data, small),
    }
    for name, plain in plain_calls.items():
        yield Job(f"{name}, `clip`", partial(plain, clip=True), "Ours without", plain)
    name = "Volume rotated and shrunk 4 times, `antialias`"
    plain = partial(transform, data, matrix, offset, small)
    yield Job(name, partial(plain, antialias=True), "Ours without", plain)
    as_loaded = partial(transform, np.asfortranarray(data, np.int16), *affine)
    plain = partial(transform, data, *affine)
    yield Job("Volume rotated, int16 in Fortran order", as_loaded, "Ours in float32", plain)


def import_milliseconds() -> float:
    """Return the shortest time that a fresh process with NumPy takes to import the package."""
    code = "import numpy, time; t = time.perf_counter(); import gpuhermite; "
    code += "print(time.perf_counter() - t)"
    return 1e3 * min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


if __name__ == "__main__":
    word = "".join(sys.argv[1:2])
    print(describe_machine("scipy", "simpleitk", "opencv-python-headless", "torch", "splineops"))
    compare_jobs("volumes", volume_jobs(), word)
    compare_jobs("images", image_jobs(), word)
    compare_jobs("everyday", everyday_jobs(), word)
    compare_jobs("option-costs", option_jobs(), word)
    give_text("import", f"`import gpuhermite` takes {import_milliseconds():.0f} ms beyond NumPy.")
