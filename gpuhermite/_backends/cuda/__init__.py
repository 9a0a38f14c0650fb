"""The CUDA back end, on CuPy."""

from .backend import CudaBackend
from .device import choose_gpu, current, describe_gpus, memory_budget, to_caller, to_device

__all__ = [
    "CudaBackend",
    "choose_gpu",
    "current",
    "describe_gpus",
    "memory_budget",
    "to_caller",
    "to_device",
]
