"""Frame interpolation on arrays."""

import tracemalloc

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize
from support import clips

from gpuhermite.video import interpolate_frames, interpolate_stream

TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 200)), 2) * 300 + 128
PATCH = np.pad(np.ones((60, 60)), ((20, 40), (15, 125)))


def scene(offset):
    """A textured patch over a plain background."""
    return (ndimage.shift((TEXTURE - 128) * PATCH, offset) + 128).clip(0, 255)


def position_in(frame, guess):
    inner = ndimage.binary_erosion(ndimage.shift(PATCH, guess, order=0), iterations=8)
    return optimize.least_squares(lambda offset: (scene(offset) - frame)[inner], guess).x


@pytest.mark.parametrize("timestamps", [(0, 1, 2, 3, 4), (0, 1, 2.5, 3, 4)], ids=str)
def test_constant_acceleration_is_followed(backend, timestamps):
    def path(t):
        return np.array([1.5 * t, 2 * t**2])

    frames, times = (
        np.array([scene(path(t)) for t in timestamps]).astype(np.uint8),
        [0.5, 1.5, 2.25, 3.5],
    )
    curved = interpolate_frames(frames, times, timestamps=timestamps, device=backend)
    for frame, t in zip(curved, times, strict=True):
        assert np.linalg.norm(position_in(frame, path(t)) - path(t)) < 0.25
    (straight,) = interpolate_frames(frames, [1.5], timestamps=timestamps, curved=False)
    assert np.linalg.norm(position_in(straight, path(1.5)) - path(1.5)) > 0.4


def test_what_a_moving_object_covers_and_uncovers():
    def frame(x):
        result = TEXTURE.copy()
        result[30:90, 40 + x : 100 + x] = TEXTURE[:60, :60].T * 0.5 + 120
        return result.clip(0, 255).astype(np.uint8)

    def true_flow(first, second):
        flow, (start, step) = np.zeros((2, *first.shape)), next(moves)
        flow[1, 30:90, 40 + start : 100 + start] = step
        return flow

    frames, truth, moves = (
        [frame(12), frame(24)],
        frame(18).astype(float),
        iter([(12, 12), (24, -12)]),
    )
    blend = np.abs(frames[0] / 2 + frames[1] / 2 - truth)
    # Only one frame shows these strips. Averaging both, as the true flow alone would, is a blend.
    strips = np.s_[33:87, np.r_[52:58, 118:124]]
    guided = np.abs(interpolate_frames(frames, [0.5], flow=true_flow)[0] - truth)
    assert guided[strips].mean() < 0.7 * blend[strips].mean()
    assert np.abs(interpolate_frames(frames, [0.5])[0] - truth).mean() < blend.mean() / 3


def test_large_frames_follow_the_flow_of_reduced_ones(backend):
    picture = skimage.data.camera().repeat(2, axis=1)
    frames = [picture[:, x : x + 600] for x in (0, 12)]
    error = interpolate_frames(frames, [0.5], device=backend)[0] - picture[:, 6:606].astype(float)
    assert (
        np.abs(error).mean() < np.abs(frames[0] / 2 + frames[1] / 2 - picture[:, 6:606]).mean() / 4
    )


def test_ahead_of_minterpolate_on_a_real_clip(backend):
    frames = clips.read_clip("carphone_pristine")[: 61 if backend == "cpu" else 21]
    kept, truth = clips.luma(frames[::2]), clips.luma(frames[1::2])
    ours = interpolate_frames(kept, np.arange(len(truth)) + 0.5, device=backend)
    theirs = clips.minterpolate(frames[::2])
    assert clips.mean_psnr(ours, truth) > clips.mean_psnr(theirs, truth)


@pytest.mark.parametrize("motion", [True, False])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("shape", [(1, 5, 7), (2, 1, 1), (2, 9, 300, 3), (5, 33, 35, 1)], ids=str)
def test_the_inputs_own_frames_come_back(backend, rng, shape, dtype, motion):
    frames = (rng.random(shape) * 9 + 100).astype(dtype)
    times = np.r_[np.arange(len(frames))[::-1], -1, 99]
    result = interpolate_frames(frames, times, motion=motion, device=backend)
    assert result.dtype == dtype
    assert_array_equal(result, [*frames[::-1], frames[0], frames[-1]])


@pytest.mark.sanitize
@pytest.mark.parametrize("motion", [True, False])
@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 9, 300, 3), (5, 33, 35, 1)], ids=str)
def test_any_shape_brightens_evenly(backend, shape, motion):
    frames = (100 + 5 * np.indices(shape)[0]).astype(np.uint8)
    assert_array_equal(interpolate_frames(frames, [0.4], motion=motion, device=backend), 102)


def test_without_motion_each_pixel_follows_a_spline(backend, rng):
    stamps, times, image = np.array([0, 1, 3, 4, 6.0]), np.array([0.5, 2, 5.5]), rng.random((4, 5))
    result = interpolate_frames(
        np.multiply.outer(stamps**2, image), times, timestamps=stamps, motion=False, device=backend
    )
    assert_allclose(result, np.multiply.outer(times**2, image))


@pytest.mark.parametrize("kind", ["photographs", "flat", "noise", "dim floats"])
def test_nothing_is_blended_across_a_cut(backend, rng, kind):
    pair = np.array([skimage.data.camera()[::4, ::4], skimage.data.brick()[:128, :128]])
    first, second = {
        "photographs": pair,
        "flat": np.broadcast_to(np.array([30, 200], np.uint8)[:, None, None], pair.shape),
        "noise": rng.integers(0, 255, (2, 48, 64, 3), np.uint8),
        "dim floats": pair / 1000,
    }[kind]
    result = interpolate_frames(
        [first, first, second, second], [0.5, 1.25, 1.75, 2.5], device=backend
    )
    assert_allclose(result, [first, first, second, second], atol=1e-4)


def test_the_users_own_flow():
    frames = np.array([np.roll(TEXTURE, 8 * k, axis=1) for k in range(2)])
    directions = iter((8, -8))

    def flow(first, second):
        return np.stack([np.zeros(first.shape), np.full(first.shape, next(directions))])

    (result,) = interpolate_frames(frames, [0.25], flow=flow)
    assert_allclose(result[:, 10:-10], np.roll(TEXTURE, 2, axis=1)[:, 10:-10], atol=0.05)


def test_device_arrays_come_back_as_they_came(cupy):
    frames = np.array([scene((0, 0)), scene((0, 4))], np.float32)
    assert_allclose(
        interpolate_frames(cupy.asarray(frames), [0.5]).get(),
        interpolate_frames(frames, [0.5]),
        atol=0.1,
    )


def test_a_stream_holds_only_a_few_frames():
    def peak(length):
        frames = ((k, [np.roll(TEXTURE[:64, :64], k, axis=1)]) for k in range(length))
        tracemalloc.start()
        try:
            for _ in interpolate_stream(frames, (k / 2 for k in range(2 * length)), workers=1):
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(3)
    assert peak(100) < 1.3 * peak(10)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"frames": TEXTURE}, "frames"),
        ({"times": [np.nan]}, "times"),
        ({"timestamps": [1, 1]}, "timestamps"),
        ({"flow": lambda first, second: first}, "flow"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(ValueError, match=named):
        interpolate_frames(**{"frames": [TEXTURE, TEXTURE], "times": [0.5]} | arguments)
