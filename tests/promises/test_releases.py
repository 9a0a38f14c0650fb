"""Programs and pickles of every release keep working. Each folder here records one."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from promises import record

import gpuhermite as gh

RELEASES = [path.parent for path in Path(__file__).parent.glob("*/interface.json")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def accepts_every_call_of(old, new):
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new for p in old)
        and all(default != "required" for *_, default in added)
    )


def test_the_comparison_notices_breaks():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_every_call_of([a], [a, b])
    for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", "required"]]):
        assert not accepts_every_call_of([a, b], new)


@each_release
def test_signatures_and_flags(release):
    signatures, flags = record.signatures(), record.flags()
    for name, old in json.loads((release / "interface.json").read_text()).items():
        if name in record.COMMANDS:
            assert set(old) <= set(flags[name])
        elif record.HAS_TORCH or not name.startswith("gpuhermite.torch"):
            assert name in signatures
            assert old is None or accepts_every_call_of(old, signatures[name]), name


@each_release
def test_results(release):
    results = record.results()
    for name, old in np.load(release / "results.npz").items():
        # The order 5 filters of e5a5396 depended on the BLAS, in their tenth digit.
        tolerance = 1e-6 if old.dtype == np.float32 else 1e-9
        assert_allclose(results[name], old, rtol=0, atol=tolerance, err_msg=name, strict=True)


@each_release
def test_pickled_splines_load_and_evaluate(release):
    results = np.load(release / "results.npz")
    for name, spline in pickle.loads((release / "splines.pickle").read_bytes()).items():
        assert_allclose(spline(record.POINTS), results[f"spline, {name}"], rtol=1e-6, strict=True)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*/program.pt2")), ids=lambda path: path.parent.name
)
def test_exported_programs_load_and_run(path):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    import gpuhermite.torch  # noqa: F401

    program, (module, arguments) = torch.export.load(path).module(), record.network()
    stored = np.load(path.with_suffix(".npz")).values()
    for result, old in zip(program(*arguments), stored, strict=True):
        assert_allclose(result, old, rtol=0, atol=1e-12, strict=True)
    arguments = [argument.requires_grad_() for argument in arguments]
    losses = (sum(result.square().sum() for result in f(*arguments)) for f in (program, module))
    torch.testing.assert_close(*(torch.autograd.grad(loss, arguments) for loss in losses))


@pytest.mark.parametrize(
    "path",
    [
        "_interpolation.zoom",
        "_warp.warp",
        "_resize.resize",
        "_derivatives.estimate_derivatives",
        "ndimage.shift",
        "medical._resample.resample",
        "video._frames.interpolate_frames",
    ],
)
def test_pickled_functions_keep_their_modules(path):
    module, _, name = f"gpuhermite.{path}".rpartition(".")
    owner = getattr(gh, path.partition(".")[0]) if path[0] != "_" else gh
    assert pickle.loads(f"c{module}\n{name}\n.".encode()) is getattr(owner, name)
