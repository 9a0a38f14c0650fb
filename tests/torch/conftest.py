import pytest

from gpuhermite._arguments.options import Compute
from gpuhermite._backends.placement import Placement


@pytest.fixture
def kernels(backend, monkeypatch):
    """Runs PyTorch's operators on each back end, though the tensors are on the host."""
    from gpuhermite._execution.autograd import operators

    if backend == "cuda":
        monkeypatch.setattr(
            operators, "_placement", lambda like, _: Placement(like, Compute("cuda"))
        )
    return backend
