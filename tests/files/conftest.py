import pytest

from gpuhermite._cli import progress


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _without_progress_bars(monkeypatch):
    """What a command prints must not depend on the machine's speed."""
    monkeypatch.setattr(progress, "_PROGRESS_DELAY", 1e6)
