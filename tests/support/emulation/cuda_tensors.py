"""Real tensors, with autograd, that the package takes for CUDA tensors on the emulated machine.

A build of PyTorch for the CPU has none. So a tensor counts as on a GPU if the machine says so of
its memory, and what PyTorch computes from such a tensor is on that GPU too.
"""

import sys
import weakref
from contextlib import nullcontext
from types import SimpleNamespace

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpuhermite.torch  # noqa: F401 (its modules must be loaded before they are patched)
from gpuhermite._backends.cuda import tensors
from gpuhermite._base import arrays
from gpuhermite._base.tensors import is_fake, values_of


class CudaTensors(TorchDispatchMode):
    """Enter it for results to stay on their GPU. `install` patches what the package asks."""

    def __init__(self, machine, cupy):
        super().__init__()
        self._machine, self._cupy = machine, cupy
        self.streams = [self._new_stream(gpu) for gpu in range(machine.GPUS)]
        self.allocations = []  # the GPU of each that the package has asked for
        self.takes_all = False  # every tensor is then on GPU 0, also the compiler's

    def _new_stream(self, gpu):
        with self._cupy.cuda.Device(gpu):
            return self._cupy.cuda.Stream(non_blocking=True)

    def tensor(self, values, gpu=0):
        """A copy on a GPU, which requires grad if the values do."""
        given = torch.as_tensor(values)
        return self._place(given.detach().clone(), gpu).requires_grad_(given.requires_grad)

    def gpu_of(self, tensor):
        if self.takes_all:
            if not is_fake(tensor):
                self._place(values_of(tensor), 0)
            return 0
        storage = None if is_fake(tensor) else values_of(tensor).untyped_storage()
        return None if storage is None else self._machine.place_of(storage.data_ptr())

    def _place(self, tensor, gpu):
        storage, borrowed = tensor.untyped_storage(), self._machine.borrowed
        if storage.nbytes() and storage.data_ptr() not in borrowed:
            borrowed[storage.data_ptr()] = storage.nbytes(), gpu
            weakref.finalize(storage, self._release, storage.data_ptr())
        return tensor

    def _release(self, address):
        self._machine.catch_up()
        del self._machine.borrowed[address]

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        given = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        places = {self._machine.place_of(each.untyped_storage().data_ptr()) for each in given}
        result = function(*args, **kwargs or {})
        for gpu in places - {None}:
            for each in tree_leaves(result):
                if isinstance(each, torch.Tensor):
                    self._place(each, gpu)
        return result

    def install(self, monkeypatch):
        real_gpu_of, real_empty = arrays.gpu_of, torch.empty

        def gpu_of(array):
            return self.gpu_of(array) if isinstance(array, torch.Tensor) else real_gpu_of(array)

        def empty(*shape, device=None, **settings):
            if not str(device).startswith("cuda"):
                return real_empty(*shape, device=device, **settings)
            self.allocations.append(gpu := int(str(device).partition(":")[2] or 0))
            tensor = real_empty(*shape, **settings)
            tensor.untyped_storage().fill_(0xFF)  # NaN, so that a read before a write shows
            return self._place(tensor, gpu)

        def pointer_to(tensor, size):
            gpu = self.gpu_of(self._place(tensor, 0) if self.takes_all else tensor) or 0
            memory = tensors._borrowed_memory()(tensor.data_ptr(), size, tensor, gpu)
            return self._cupy.cuda.MemoryPointer(memory, 0)

        def current_stream(gpu=0):
            return SimpleNamespace(cuda_stream=self.streams[gpu].ptr)

        for name, module in list(sys.modules.items()):
            if name.startswith("gpuhermite") and vars(module).get("gpu_of") is real_gpu_of:
                monkeypatch.setattr(module, "gpu_of", gpu_of)
        monkeypatch.setattr(torch, "empty", empty)
        monkeypatch.setattr(tensors, "_pointer_to", pointer_to)
        monkeypatch.setattr(torch.cuda, "device", nullcontext)
        monkeypatch.setattr(torch.cuda, "current_stream", current_stream)
