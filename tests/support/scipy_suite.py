"""A pytest plugin that points SciPy's own interpolation tests at gpuhermite.ndimage."""

import os
from functools import partial
from types import SimpleNamespace

import gpuhermite.ndimage

from . import emulation

if os.environ["SUITE_DEVICE"] == "cuda":
    emulation.install()


def pytest_collection_finish(session):
    # After collection, because SciPy's decorators look its own functions up in a table.
    device = os.environ["SUITE_DEVICE"]
    module = gpuhermite.ndimage
    ours = {name: partial(getattr(module, name), device=device) for name in module.__all__}
    (tests,) = {item.module for item in session.items}
    assert tests.ndimage.__name__ == "scipy.ndimage"
    tests.ndimage = SimpleNamespace(**ours)
