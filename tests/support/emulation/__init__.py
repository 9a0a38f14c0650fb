"""The real CuPy, over a stand-in for the CUDA runtime that runs its kernels and ours on the host.

It shows that the kernels and their launch code are right. It says nothing of speed.
"""

import importlib.util
from functools import cache


@cache
def has_gpu():
    if importlib.util.find_spec("cupy") is None:
        return False
    from cupy_backends.cuda.api import runtime

    try:
        return runtime.getDeviceCount() > 0
    except runtime.CUDARuntimeError:
        return False


@cache
def install():
    """Returns the emulated machine, or None with a real GPU or no CuPy. Precedes `import cupy`."""
    if has_gpu() or importlib.util.find_spec("cupy") is None:
        return None
    from .runtime import replace_runtime

    return replace_runtime()
