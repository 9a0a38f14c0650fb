"""Runs the cases of some seeds, and prints a line before each and after each that fails.

PYTHONPATH=tests python -m support.combinations FIRST [STOP [KIND...]]
"""

import sys
import traceback
import warnings

from support import emulation

from .draw import FACTORS, OF_PIPELINES, case_of


def main(first, stop=None, *kinds):
    machine = emulation.install()
    from .checks import Trial  # its Dask would import CuPy before the emulation is in place
    from .pipelines import PipelineTrial

    warnings.filterwarnings("error", category=RuntimeWarning, module="gpuhermite")
    warnings.filterwarnings("ignore", "cval=nan does not fit|input has a NaN|near the edges")
    for seed in range(int(first), int(stop or int(first) + 1)):
        case = case_of(seed)
        if case["kind"] not in (kinds or FACTORS["kind"]):
            continue
        print(f"seed {seed}: {case}", flush=True)
        try:
            if machine:
                machine.reset()
            (PipelineTrial if case["function"] in OF_PIPELINES else Trial)(case, seed).run()
            if machine:
                machine.check()
        except Exception:
            print(f"failed {seed}", flush=True)
            print(f"seed {seed}: {case}\n{traceback.format_exc()}", file=sys.stderr, flush=True)


main(*sys.argv[1:])
