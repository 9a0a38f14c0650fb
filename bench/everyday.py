"""Small and ordinary jobs, on which a fixed cost or the layout of pixels decides the speed.

python bench/everyday.py [WORD]   runs the jobs whose names contain WORD
"""

import itertools
import sys
from collections.abc import Iterator
from functools import partial

import cv2
import gradients
import numpy as np
import peers
import skimage.data
import torch
from harness import THREADS, best_in_turns, describe_machine, print_table
from peers import Call
from scipy import ndimage
from support.data import coordinates_of, rotation, volume

import gpuhermite as gh

Job = tuple[str, str, Call, Call]  # its name, the peer's, and the two calls
resize = partial(gh.resize, workers=THREADS)


def frames() -> Iterator[Job]:
    for dtype in ("uint8", "float32"):
        frame = resize(skimage.data.astronaut(), (1080, 1920), output=dtype)
        cubic = partial(cv2.resize, frame, (3840, 2160), interpolation=cv2.INTER_CUBIC)
        yield (
            f"1080p {dtype} RGB to 4K",
            "OpenCV cubic",
            partial(resize, frame, (2160, 3840)),
            cubic,
        )
    frame = resize(skimage.data.astronaut(), (2160, 3840))
    for shape in ((1080, 1920), (224, 224)):
        name, peer = f"4K uint8 RGB to {shape[1]} x {shape[0]}", peers.torch_shrink(frame, shape)
        yield name, "PyTorch antialiased bicubic", partial(resize, frame, shape), peer


def small_jobs() -> Iterator[Job]:
    rng = np.random.default_rng(0)
    few = rng.random((32, 32), np.float32), rng.uniform(0, 31, (2, 10)).astype("f4")
    calls = (partial(module.map_coordinates, *few) for module in (gh, ndimage))
    yield "10 points in 32 x 32", "SciPy", *calls

    patch, angles = rng.random((64, 64), np.float32), itertools.count(0.1, 0.37)

    def by_opencv() -> np.ndarray:
        matrix = cv2.getRotationMatrix2D((31.5, 31.5), next(angles), 1)
        return cv2.warpAffine(patch, matrix, (64, 64), flags=cv2.INTER_CUBIC)

    name = "64 x 64 `rotate`, a new angle each time"
    yield name, "OpenCV cubic", lambda: gh.rotate(patch, next(angles), reshape=False), by_opencv


def volumes() -> Iterator[Job]:
    data = volume()
    zoom = partial(gh.zoom, data, 1.3, workers=THREADS)
    yield "Volume zoomed by 1.3, `clip`", "ours without", partial(zoom, clip=True), zoom
    plane = rotation(data.shape)[0][:, 1:] * 0.4
    offset = (np.array(data.shape) - 1) / 2 - plane @ [255.5, 255.5]
    pair = data, coordinates_of(plane, offset, (512, 512))
    ours = partial(gh.map_coordinates, *pair, workers=THREADS)
    yield (
        "Oblique slice of 512 x 512",
        "SciPy linear",
        ours,
        partial(ndimage.map_coordinates, *pair, order=1),
    )


def batches() -> Iterator[Job]:
    for name, peer, ours, theirs in gradients.jobs():
        yield name, f"PyTorch {peer}", ours, theirs


def rows(word: str) -> Iterator[tuple[str, ...]]:
    for name, peer, *calls in itertools.chain(frames(), small_jobs(), volumes(), batches()):
        if word in name:
            ours, theirs = best_in_turns(*calls)
            yield name, f"{ours * 1e3:.3g}", peer, f"{theirs * 1e3:.3g}", f"{theirs / ours:.2f}"


if __name__ == "__main__":
    cv2.setNumThreads(THREADS)
    torch.set_num_threads(THREADS)
    print(describe_machine("scipy", "opencv-python-headless", "torch"))
    print_table(["Job", "Ours, ms", "Peer", "Peer, ms", "Ratio"], rows("".join(sys.argv[1:2])))
