"""What stands still stays still, and what only seems to change is no cut."""

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageDraw
from support.quality import psnr

from gpuhermite._backends.placement import Placement
from gpuhermite.video import interpolate_frames, interpolate_stream

GRASS, CAMERA = skimage.data.grass(), skimage.data.camera()


def caption(shape, size):
    mask = Image.new("L", shape[::-1])
    ImageDraw.Draw(mask).text((12, shape[0] // 2), "Still words, held", fill=255, font_size=size)
    return np.asarray(mask) > 128


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize(("scale", "size"), [(1, 14), (1, 30), (3, 30)])
@pytest.mark.parametrize("scene", [GRASS, CAMERA], ids=["grass", "camera"])
def test_a_caption_over_a_pan(scene, scale, size, count):
    wide, mask = (
        np.kron(scene, np.ones((scale, scale), np.uint8)),
        caption((160 * scale, 280 * scale), size),
    )

    def frame(time):
        y, x = (round(time * step * scale) for step in (2, 8))
        return np.where(mask, 255, wide[y:, x:][: mask.shape[0], : mask.shape[1]]).astype(np.uint8)

    time = count / 2 - 0.5
    (result,) = interpolate_frames([frame(t) for t in range(count)], [time])
    assert (result[mask] < 245).mean() < 0.02
    blend = frame(time - 0.5) / 2 + frame(time + 0.5) / 2
    assert psnr(result - frame(time).astype(float)) > psnr(blend - frame(time)) + 3


@pytest.mark.sanitize
def test_the_edges_of_letterbox_bars(backend):
    frames = np.array([GRASS[6 * t :, :128][:96] for t in range(4)])
    frames[:, :14] = frames[:, -14:] = 0
    (result,) = interpolate_frames(frames, [1.5], device=backend)
    assert result[:14].max() == result[-14:].max() == 0


def test_an_object_may_pass_over_a_still_background():
    def frame(x):
        return np.where(
            np.hypot(*(np.indices((96, 128)) - np.reshape([48, x], (2, 1, 1)))) < 5, 220, 40
        )

    frames = np.array([frame(x) for x in (40, 52, 64, 76)], np.uint8)
    moves = iter([12, -12] * 3)

    def everywhere(first, second):
        return np.stack([np.zeros(first.shape), np.full(first.shape, next(moves))])

    assert_allclose(interpolate_frames(frames, [1.5], flow=everywhere)[0], frame(58), atol=2)


def test_a_pause_is_exact(backend):
    frames = [CAMERA[:80, x : x + 90] for x in (100, 106, 112, 112, 118)]
    assert_array_equal(interpolate_frames(frames, [2.3, 2.5], device=backend), [frames[2]] * 2)


def test_a_fade_is_no_cut():
    gains, scene = np.linspace(1, 0, 8), CAMERA[::4, ::4]
    frames = np.rint([gain * np.roll(scene, 2 * t, 1) for t, gain in enumerate(gains)]).astype(
        np.uint8
    )
    result = interpolate_frames(frames, np.arange(7) + 0.5)
    assert_allclose(result.mean(axis=(1, 2)), (gains[1:] + gains[:-1]) / 2 * scene.mean(), atol=1)


def test_repeats_can_be_skipped(backend):
    places = [0, 0, 8, 8, 16, 16, 16, 16, 16, 16, 24, 24]
    frames = [GRASS[:48, x : x + 96] for x in places]
    result = interpolate_frames(
        frames, np.arange(12), skip_repeats=True, curved=False, device=backend
    )
    found = [
        min(range(25), key=lambda x: np.abs(each - GRASS[:48, x : x + 96] * 1.0).mean())
        for each in result
    ]
    assert found == [0, 4, 8, 12, 16, 16, 16, 16, 16, 20, 24, 24]


def test_a_gpu_gets_each_frame_once_and_returns_only_small_ones(emulated, cupy, monkeypatch):
    frames = [(t, [np.tile(CAMERA, (1, 2))[:420, 4 * t :][:, :500].copy()]) for t in range(2)]
    (on_cpu,) = next(interpolate_stream(frames, [0.5]))
    fetched, get = [], cupy.ndarray.get
    monkeypatch.setattr(
        "gpuhermite.video._motion.to_host", lambda a: fetched.append(a.size) or get(a)
    )
    uploads, take = [], Placement.take
    monkeypatch.setattr(
        Placement,
        "take",
        lambda self, a: uploads.append(isinstance(a, np.ndarray) and a.size) or take(self, a),
    )
    (on_gpu,) = next(interpolate_stream(frames, [0.5], device="cuda"))
    assert uploads.count(420 * 500) == 2 and max(fetched) < 2 * 101_000
    assert np.abs(on_gpu - on_cpu.astype(float)).mean() < 0.05
