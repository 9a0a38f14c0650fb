"""As much of PyTorch's CUDA side as the package touches, over the emulated machine.

A build of PyTorch for the CPU has no CUDA tensors, so this stands in for the whole module.
"""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np


def stand_in_for_torch(cupy):
    def stream_on(gpu):
        with cupy.cuda.Device(gpu):
            return cupy.cuda.Stream(non_blocking=True)

    class Tensor:
        requires_grad, is_cuda, layout = False, True, "torch.strided"

        def __init__(self, array):
            self.array, self.shape, self.ndim = array, array.shape, array.ndim
            self.dtype = f"torch.{array.dtype}"
            self.device = SimpleNamespace(type="cuda", index=array.device.id)
            self.resolve_conj = self.resolve_neg = lambda: self
            self.is_conj = self.is_neg = lambda: False
            self.data_ptr = lambda: array.data.ptr
            self.stride = lambda: [step // array.itemsize for step in array.strides]

        def view(self, dtype):
            return Tensor(self.array.view(dtype))

        def as_strided(self, shape, strides, offset):
            size, array = self.array.itemsize, self.array
            steps = [step * size for step in strides]
            return Tensor(cupy.ndarray(shape, array.dtype, array.data + offset * size, steps))

        def __getitem__(self, index):
            return Tensor(self.array[index])

        def __setitem__(self, index, value):
            with cupy.cuda.Device(self.device.index), torch.streams[self.device.index]:
                self.array[index] = value.array

    def empty(shape, dtype, device):
        gpu = int(device.removeprefix("cuda:"))
        with cupy.cuda.Device(gpu), cupy.cuda.using_allocator(torch.pool.malloc):
            torch.allocating_devices.append(torch.current_device)
            return Tensor(cupy.empty(shape, dtype))

    @contextmanager
    def device(gpu):
        before, torch.current_device = torch.current_device, gpu
        try:
            yield
        finally:
            torch.current_device = before

    torch = SimpleNamespace(
        Tensor=Tensor,
        OutOfMemoryError=cupy.cuda.memory.OutOfMemoryError,
        empty=empty,
        cuda=SimpleNamespace(
            device=device,
            current_stream=lambda gpu: SimpleNamespace(cuda_stream=torch.streams[gpu].ptr),
        ),
        # For the tests to look at.
        pool=cupy.cuda.MemoryPool(),
        streams=[stream_on(0), stream_on(1)],
        current_device=0,
        allocating_devices=[],
        **{name: np.dtype(name) for name in ("uint8", "int32", "float32", "float64")},
    )
    return torch
