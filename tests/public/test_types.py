"""What a type checker sees."""

import subprocess
import sys
from pathlib import Path

import pytest


def test_editors_know_the_kind_of_a_result(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "use.py").write_text(
        "import numpy as np, gpuhermite as gh\n"
        "class Other:\n"
        "    shape: tuple[int, ...]; ndim: int; dtype: str\n"
        "    def __getitem__(self, i: object) -> None: ...\n"
        "    def __setitem__(self, i: object, v: object) -> None: ...\n"
        "reveal_type(gh.zoom(np.ones(3), 2))\n"
        "reveal_type(gh.ndimage.shift([1.0], 2))\n"
        "reveal_type(gh.resize(Other(), (2,)))\n"
        "gh.rotate(np.ones(3), 'a')\n"
        "gh.ndimage.gaussian_filter, gh.ndimage.label\n"
        "gh.ndimage.absent\n"
    )
    heavy = "torch,torch.*,dask.*,distributed.*,*.medical.*,*.video.*,*.exact"
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {Path(__file__).parents[2]}\nfollow_imports = silent\n"
        f"[mypy-{heavy}]\nfollow_imports = skip\n"
    )
    command = [sys.executable, "-m", "mypy", "use.py"]
    lines = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True
    ).stdout.splitlines()
    assert "numpy.ndarray" in lines[0] and "numpy.ndarray" in lines[1] and "use.Other" in lines[2]
    assert [line.split(":")[1] for line in lines if ": error" in line] == ["9", "11"]
