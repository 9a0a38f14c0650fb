"""Every option with every other, on every kind of array. `--combinations N` runs more cases.

The cases run in a process of their own, so that one which crashes is reported with its seed.
"""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from support.combinations import draw

PARTS = 4
PACKAGES = {"numpy": "numpy", "dask": "dask", "tensor": "torch", "cupy": "cupy"}
COMMAND = (sys.executable, "-m", "support.combinations")


def problems_of(first, stop, kinds, command=COMMAND):
    """Returns a report for each run of the command in which cases failed or one crashed."""
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    problems = []
    while first < stop:
        arguments = [*command, str(first), str(stop), *kinds]
        run = subprocess.run(
            arguments, capture_output=True, text=True, env=environment, check=False
        )
        started = re.findall(r"^seed (\d+)(.*)", run.stdout, re.MULTILINE)
        if run.returncode == 0:
            return [*problems, run.stderr] if "failed" in run.stdout else problems
        assert started, run.stderr
        seed, case = started[-1]
        problems.append(f"seed {seed} crashed with status {run.returncode}{case}\n{run.stderr}")
        first = int(seed) + 1
    return problems


@pytest.mark.sanitize
@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("kinds", ["numpy dask tensor", "cupy"], ids=["cpu", "cuda"])
def test_combinations(pytestconfig, kinds, part):
    kinds = [kind for kind in kinds.split() if find_spec(PACKAGES[kind])]
    if not kinds:
        pytest.skip("the CUDA back end needs CuPy, with or without a GPU")
    # Nearly every case compiles a CUDA kernel of its own, which takes seconds.
    usual = 0 if kinds == ["cupy"] else 600
    count = max(pytestconfig.getoption("combinations") or usual, len(draw.covering_cases()))
    problems = problems_of(count * part // PARTS, count * (part + 1) // PARTS, kinds)
    assert not problems, "\n".join(problems)


def test_every_pair_of_choices_occurs():
    cases = map(draw.case_of, range(len(draw.covering_cases())))
    assert set(draw.all_pairs()) == set().union(*map(draw.pairs_of, cases))


def test_a_crash_is_reported_with_its_seed_and_the_rest_still_run():
    program = """
import os, sys
for seed in range(*map(int, sys.argv[1:])):
    print(f"seed {seed}: its case", flush=True)
    if seed in (3, 6):
        os.abort()
"""
    problems = problems_of(0, 9, [], (sys.executable, "-c", program))
    assert [problem.split(" with")[0] for problem in problems] == [
        "seed 3 crashed",
        "seed 6 crashed",
    ]
