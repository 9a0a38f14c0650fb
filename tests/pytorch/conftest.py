import pytest
from support import emulation

from gpuhermite._arguments.options import Compute
from gpuhermite._backends.placement import Placement


@pytest.fixture
def kernels(backend, monkeypatch, request):
    """Runs PyTorch's operators on each back end, though the tensors are on the host."""
    from gpuhermite._execution.autograd import operators

    if backend == "cuda" and emulation.has_gpu():
        monkeypatch.setattr(
            operators, "_placement", lambda like, _: Placement(like, Compute("cuda"))
        )
    elif backend == "cuda":
        request.getfixturevalue("cuda_tensors").takes_all = True
    return backend
