"""The CUDA back end, which compiles the kernels of kernels/cuda and launches them with CuPy."""

from .backend import CudaBackend
from .context import CudaContext
from .device import choose_gpu, describe_gpus, memory_budget
from .tensor_calls import repeated

__all__ = ["CudaBackend", "CudaContext", "choose_gpu", "describe_gpus", "memory_budget", "repeated"]
