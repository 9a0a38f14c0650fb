"""What macOS and Windows do otherwise, acted out here."""

import os
import types
from contextlib import nullcontext
from pathlib import Path

import psutil
import pytest

from gpuhermite._base import memory
from gpuhermite._output import disk, safe_outputs


def test_memory_is_known_without_proc_and_sysconf(monkeypatch):
    monkeypatch.setattr(memory, "Path", lambda name: Path("absent"))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(total=123))
    assert memory.available_bytes() == 123


@pytest.mark.parametrize(("refusals", "kept"), [(2, "new"), (99, "old")])
def test_a_file_that_another_program_has_open(monkeypatch, refusals, kept):
    answers, replace = iter(range(refusals)), Path.replace

    def reluctantly(source, target):
        if next(answers, None) is not None:
            raise PermissionError
        return replace(source, target)

    monkeypatch.setattr(disk, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(Path, "replace", reluctantly)
    Path("a.txt").write_text("old")
    expected = pytest.raises(PermissionError, match=r"a\.txt") if kept == "old" else nullcontext()
    with expected, safe_outputs(overwrite=True) as outputs:
        outputs.draft(Path("a.txt")).write_text("new")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.txt", kept)]
