"""The quick selection of a bare `pytest`: the main tests of arrays and files, on the CPU."""

from pathlib import Path

import pytest

from gpuhermite._backends import extension

TESTS = Path(__file__).parents[1]
NAMES = (
    "backends/test_plan_checks.py",
    "files/test_pictures.py",
    "medical/test_medical.py",
    "public/test_accuracy.py",
    "public/test_argmax.py",
    "public/test_cases.py",
    "public/test_errors.py",
    "public/test_features.py",
    "public/test_oracle.py",
    "public/test_orders.py",
    "public/test_splat.py",
)
FILES = {TESTS / name for name in NAMES}


def is_wanted(config):
    """Return whether the command names no tests, by path, keyword, mark or earlier failure."""
    option = config.option
    chosen = option.all or option.keyword or option.markexpr or getattr(option, "lf", False)
    return config.args_source == pytest.Config.ArgsSource.TESTPATHS and not chosen


class Selection:
    """A plugin that leaves out all other tests, and says so."""

    def pytest_ignore_collect(self, collection_path):
        return (collection_path.is_file() and collection_path not in FILES) or None

    def pytest_collection_modifyitems(self, items):
        # A test on CUDA must compile its kernels. Of the instruction sets, the fastest is last.
        other_devices = "cuda", *extension.instruction_sets()[:-1]

        def is_quick(item):
            on_another = any(device in item.name for device in other_devices)
            return not on_another and "cupy" not in item.fixturenames

        items[:] = filter(is_quick, items)

    def pytest_terminal_summary(self, terminalreporter):
        terminalreporter.write_line("This was the quick selection. `pytest --all` runs every test.")
