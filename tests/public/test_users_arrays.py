"""Arrays as users hold them: in wrappers, in stores, with masks or with marks for missing data."""

import collections
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import gpuhermite as gh

pytestmark = pytest.mark.sanitize


def ball(radius):
    distances = np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0)
    return (distances <= radius).astype("u1")


@pytest.mark.parametrize("radius", [5, 10])
@pytest.mark.parametrize("inside", [0, 1])
def test_halved_labels_keep_their_volume(backend, radius, inside):
    labels = ball(radius) ^ (1 - inside)
    halved = gh.resize(labels, (24, 48, 48), labels=True, device=backend)
    assert_array_equal(halved, labels[1::2])
    assert 2 * (halved == inside).sum() == pytest.approx(ball(radius).sum(), rel=0.003)


def test_a_tie_goes_to_the_nearest_label_or_else_the_smallest(device, method):
    def label_at(labels, point):
        return gh.map_coordinates(labels, np.c_[point], labels=True, device=device).item()

    assert label_at([1, 9], [0.5]) == 9
    assert label_at([9, 1], [0.5]) == 1
    # The nearest corner is the last, and has the least weight in all.
    corners = np.reshape([7, 7, 7, 4, 4, 4, 2, 1], (2, 2, 2))
    assert label_at(corners, [0.5, 0.5, 0.5]) == 4


@pytest.mark.parametrize(
    "make",
    [
        lambda shape: zarr.create_array({}, shape=shape, chunks=(4, 4), dtype="f8"),
        lambda shape: xarray.DataArray(np.zeros(shape)),
        lambda shape: xarray.DataArray(da.zeros(shape)),
    ],
    ids=["zarr", "xarray", "lazy xarray"],
)
def test_an_output_of_another_kind_is_written(backend, rng, make):
    data, output = rng.random((9, 7)), make((9, 7))
    gh.shift(data, 0.3, output=output, device=backend)
    assert_allclose(np.asarray(output), gh.shift(data, 0.3), atol=1e-12)


@pytest.mark.parametrize(
    "output",
    [
        da.zeros((9, 7)),
        np.ma.masked_all((9, 7)),
        memoryview(np.zeros((9, 7))),
        [[0.0] * 7] * 9,
        np.broadcast_to(0.0, (9, 7)),
        np.lib.stride_tricks.as_strided(np.zeros(7), (9, 7), (0, 8)),
    ],
    ids=["dask", "masked", "memoryview", "list", "read-only", "overlapping"],
)
def test_an_output_that_cannot_be_written_is_refused(output):
    with pytest.raises((TypeError, ValueError), match="output"):
        gh.shift(np.ones((9, 7)), 0.3, output=output)


@pytest.mark.parametrize("module", [gh, gh.ndimage])
@pytest.mark.parametrize("mode", ["constant", "grid-constant"])
@pytest.mark.parametrize(
    ("dtype", "cval", "stored"),
    [("i2", np.nan, 0), ("u2", -9999, 0), ("u1", np.inf, 255), ("f2", 1e6, np.inf)],
)
def test_a_cval_that_does_not_fit_is_told(backend, module, mode, dtype, cval, stored):
    image = np.full((80, 80), 100, dtype)
    with pytest.warns(UserWarning, match="cval=.* does not fit"):
        result = module.shift(image, (25.5, 0), mode=mode, cval=cval, device=backend)
    assert_array_equal(result[45:, 20:60], 100)
    assert_array_equal(result[0], stored)


class Wrapper:
    """Keeps its mask apart from its samples, as Astropy's classes do."""

    def __init__(self, masked):
        self.data, self.mask = masked.data, masked.mask

    def __array__(self, dtype=None, copy=None):
        return self.data


class Variable:
    """Gives masked samples when it is read, as a netCDF variable does."""

    def __init__(self, masked):
        self.masked, self.shape, self.dtype, self.ndim = masked, masked.shape, masked.dtype, 2

    def __array__(self, dtype=None, copy=None):
        return self.masked

    def __getitem__(self, index):
        return self.masked[index]


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        Wrapper,
        Variable,
        lambda masked: da.from_array(masked, 2),
        lambda masked: da.from_array(masked, 2, asarray=False, meta=np.empty((0, 0))),
    ],
)
@pytest.mark.parametrize("role", ["input", "coordinates"])
def test_a_mask_is_refused_however_it_is_wrapped(wrap, role):
    masked = wrap(np.ma.masked_equal([[1.0, 1, -999, 1], [1, 1, 1, 1]], -999))
    arguments = {"input": np.ones((3, 3)), "coordinates": [[0.3], [1.8]]} | {role: masked}
    with pytest.raises(TypeError, match="mask"):
        np.asarray(gh.map_coordinates(**arguments))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("derivatives", ["optimal", "central", "spline", "monotone"])
@pytest.mark.parametrize("order", [3, 5])
def test_the_largest_float_as_a_mark_for_missing_data(backend, dtype, derivatives, order):
    lowest = np.finfo(dtype).min
    terrain = np.full((60, 70), 500, dtype)
    terrain[20:30, 25:40] = lowest
    options = {"order": order, "derivatives": derivatives, "clip": True, "device": backend}
    for result in (
        gh.zoom(terrain, 2.3, **options),
        gh.rotate(terrain, 20, mode="nearest", **options),
        gh.resize(terrain, (31, 33), **options),
    ):
        assert lowest <= result.min() < lowest * 0.99
        assert result.max() == result[0, 0] == 500


def test_an_axis_in_float32_is_as_even_as_in_float64():
    index, between = np.arange(200), np.arange(20, 180) + 0.5
    spline = gh.HermiteSpline.from_values(np.sin(2 * index), [(index / 10).astype("f4")])
    assert np.abs(spline(between / 10) - np.sin(2 * between)).max() < 0.0145


def peak_mebibytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@pytest.fixture
def big_endian(tmp_path):
    """A memory map of 200 MiB that holds 7 near one corner."""
    volume = np.memmap(tmp_path / "volume", ">f4", "w+", shape=(200, 512, 512))
    volume[:90, :90, :90] = 7
    return volume


@pytest.mark.parametrize("module", [gh, gh.ndimage])
def test_few_points_read_little_of_a_byte_swapped_map(big_endian, module):
    points = [[30.5, 190], [30.5, 500], [30.5, 500]]
    values, peak = peak_mebibytes(lambda: module.map_coordinates(big_endian, points))
    assert_allclose(values, [7, 0], atol=1e-5)
    assert peak < 32


def test_a_byte_swapped_map_is_written_without_a_copy(big_endian):
    small = np.arange(8, dtype="f4").reshape(2, 2, 2)
    _, peak = peak_mebibytes(lambda: gh.zoom(small, (100, 256, 256), big_endian, order=1))
    assert_array_equal(big_endian[::199, ::511, ::511], small)
    assert peak < 32


@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_two_maps_of_one_file_as_input_and_output(rng, tmp_path, dtype):
    data = rng.random((900, 900))
    np.save(path := tmp_path / "both.npy", data.astype(dtype))
    gh.shift(np.load(path, "r"), 40.3, output=np.load(path, "r+"))
    assert_allclose(np.load(path), gh.shift(data, 40.3), atol=1e-12)


def test_an_output_whose_elements_overlap_is_refused():
    windows = np.lib.stride_tricks.sliding_window_view(np.zeros(8), 5, writeable=True)
    for output in (windows, xarray.DataArray(windows)):
        with pytest.raises(ValueError, match="share one address"):
            gh.shift(np.ones((4, 5)), 0.5, output=output)
    gh.shift(np.ones((4, 5)), 0.5, output=np.zeros((20, 20))[::4, ::-5].T)


def test_masks_deep_in_containers_are_refused():
    masked = np.ma.masked_greater(np.arange(12.0).reshape(3, 4), 9)

    class Wrapper:
        def __array__(self, dtype=None, copy=None):
            return masked

    lazy = [da.ma.masked_greater(da.from_array(row, 2), 9) for row in masked.data]
    for given in (lazy, collections.deque(masked), [Wrapper(), Wrapper()], [[Wrapper()]]):
        with pytest.raises(TypeError, match="masked"):
            gh.shift(given, 0.4)
    with pytest.raises(TypeError, match="masked"):
        gh.shift(masked.data, 0.4, cval=np.ma.masked)


def test_dask_arrays_with_their_own_reader_or_an_empty_chunk():
    stored = zarr.array(np.ones((8, 8)))
    doubled = da.from_array(stored, 4, getitem=lambda array, index, *_, **__: 2 * array[index])
    assert_array_equal(gh.shift(doubled, 0), np.full((8, 8), 2))
    gapped = da.from_array(np.ones((2, 8)), ((1, 0, 1), (8,)))
    assert_allclose(gh.map_coordinates(gapped, [[1.5, 6]], channel_axis=0), np.ones((2, 2)))
