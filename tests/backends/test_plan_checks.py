"""A plan that does not suit its arrays is refused, before a kernel can touch their memory."""

import dataclasses

import numpy as np
import pytest

import gpuhermite as gh
from gpuhermite._backends import rules
from gpuhermite._backends.cpu import CpuBackend
from gpuhermite._backends.cuda import replay
from gpuhermite._backends.cuda.backend import CudaBackend
from gpuhermite._math.boundary import Mode
from gpuhermite._math.regions import Region, whole_region

pytestmark = pytest.mark.sanitize

IMAGE = np.random.default_rng(0).random((130, 140))
POINTS = np.random.default_rng(1).uniform(0, 129, (2, 50))


def replaced(value, path, change):
    """The plan with the member at a path such as "tables.0.nodes" changed."""
    if not path:
        return change(value)
    name, _, rest = path.partition(".")
    if name.isdigit():
        entries = list(value)
        entries[int(name)] = replaced(entries[int(name)], rest, change)
        return tuple(entries)
    member = {name: replaced(getattr(value, name), rest, change)}
    if dataclasses.is_dataclass(value):
        return dataclasses.replace(value, **member)
    return value._replace(**member)


def none(_):
    return None


def shorter(array):
    return array[:-1]


def narrower(array):
    return array[..., :-1]


def wider(array):
    return array.repeat(2, axis=-1)


def fewer_axes(array):
    return array[0]


def other_type(array):
    return array.astype("i2")


def regions(first):
    return lambda _: (first, whole_region(140))


def draw_a_frame(device):
    frame = IMAGE[:32, :32].astype("f4")
    gh.video.interpolate_frames([frame, np.roll(frame, 2, 0)], [0.5], device=device)


def spline_at_points(device):
    gh.HermiteSpline.from_values(IMAGE, device=device)(POINTS)


# For each method of a back end: a call that uses it, and the mistakes that its plan may have.
MISTAKES = {
    "resample_points": (
        lambda device: gh.map_coordinates(IMAGE, POINTS, device=device),
        {
            "source": [none, fewer_axes, lambda source: source[:0]],
            "output": [none, shorter, wider],
            "positions.field": [none, shorter, narrower],
            "positions.shape": [lambda _: (51,), lambda _: (-1, -50)],
            "clip_radii": [lambda _: (1,), lambda _: (0, -5)],
            "regions": [
                lambda _: (whole_region(130),),
                regions(whole_region(131)),
                regions(Region(200, 200, 0, 5, 130)),
                regions(Region(100, 0, 0, 5, 130)),
            ],
        },
    ),
    "separable_passes": (
        lambda device: gh.zoom(IMAGE, 1.5, device=device),
        {
            "source": [none, shorter],
            "output": [none, shorter, wider],
            "tables": [shorter],
            "tables.0.first": [none, shorter, lambda first: first + 99, lambda first: first - 99],
            "tables.1.nodes": [shorter, other_type, lambda n: n + 1, lambda n: n - 2],
            "tables.1.weights": [shorter, other_type, lambda weights: weights[:, :0]],
        },
    ),
    "run_batch": (
        lambda device: gh.splat(POINTS[0], POINTS, IMAGE.shape, device=device),
        {
            "source": [none, narrower, other_type],
            "values": [none, narrower, other_type],
            "positions": [none, narrower, shorter],
            "mapping.nu": [shorter, lambda _: (0, 9)],
        },
    ),
    "prefilter": (
        lambda device: gh.ndimage.spline_filter(IMAGE, device=device),
        {
            "lines": [none, fewer_axes, other_type, lambda lines: lines[:, ::2]],
            "poles": [lambda poles: poles * 3],
        },
    ),
    "apply_to_nodes": (
        lambda device: gh.estimate_derivatives(IMAGE, derivatives="monotone", device=device),
        {
            "values": [none, shorter],
            "derivatives": [none, shorter],
            "axes.0.stride": [lambda stride: stride + 1],
        },
    ),
    "spline_points": (
        spline_at_points,
        {
            "data": [none, shorter],
            "points": [none, shorter, narrower],
            "output": [none, shorter],
            "axes": [shorter],
            "nu": [lambda _: (0, -1)],
        },
    ),
    "resize_argmax": (
        lambda device: gh.resize_argmax(np.ones((3, 4, 5, 6)), (7, 8, 9), device=device),
        {
            "scores": [none, lambda scores: scores[:, 1:], lambda scores: scores[:0]],
            "output": [none, shorter, lambda output: output.astype("f4")],
            "axes": [shorter],
            "axes.1.cells": [none, shorter, lambda cells: cells + 1, lambda c: c[::-1].copy()],
            "axes.2.fractions": [none, shorter, narrower],
        },
    ),
    "blend_frames": (
        draw_a_frame,
        {
            "earlier": [none, shorter],
            "stillness": [none, narrower],
            "fields": [none, shorter],
            "output": [none, shorter],
        },
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_wrong_plan_is_refused(backend, monkeypatch, name):
    call, mistakes = MISTAKES[name]
    kind = CudaBackend if backend == "cuda" else CpuBackend
    run, accepted, tried = getattr(kind, name), [], []

    def run_wrong_plans_first(self, plan):
        # A repeated job is replayed, and what tells it from the first must include each mistake.
        run(self, plan)
        for path, changes in mistakes.items():
            for number, change in enumerate(changes):
                wrong = replaced(plan, path, change)
                tried.append(path)
                try:
                    run(self, wrong)
                except (ValueError, TypeError, AttributeError):  # the last, of a missing array
                    continue
                accepted.append((path, number))
        raise KeyboardInterrupt

    replay.forget()
    monkeypatch.setattr(kind, name, run_wrong_plans_first)
    with pytest.raises(KeyboardInterrupt):
        call(backend)
    assert tried and not accepted


@pytest.mark.parametrize("mode", Mode)
def test_a_modes_properties_are_what_its_kernels_do(mode):
    outside = np.array([-0.25, 7.25, 30.25, -30.25])
    folded = rules.fold_positions(outside, 8, 0.0, mode, 3)
    assert np.isnan(folded[:2]).all() == mode.cuts_off
    assert np.isnan(folded[2:]).all() == mode.gives_cval
    step = np.diff(rules.fold_positions(np.array([9.25, 9.5]), 8, 0.0, mode, 1))
    assert (step == 0.25) == mode.is_periodic

    indices = np.arange(-20, 30)
    continued = rules.extend_indices(indices, 8, mode)
    assert (continued == rules.extend_indices(indices, 8, mode.continuing)).all()
    assert (continued[0] == -1) == mode.pads_with_cval
    assert (np.ptp(continued[:20]) == 0) == mode.levels_off
    assert (continued[:-16] == continued[16:]).all() == mode.recurs_at_edges
    assert not np.isnan(rules.fold_positions(outside[:2], 8, 0.0, mode.edge_aligned, 3)).any()
