"""This module lets `resample` take and return the images of MONAI and TorchIO.

Each is a tensor of (channels, axes...) with an affine. Neither library is imported here: an image
of theirs shows that it is loaded already.

RAS is the world frame whose axes point right, anterior and superior, and LPS negates the first two.
"""

import copy
import sys
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._arguments.arrays import Data, as_array, host_floats, per_axis
from .._arguments.options import Order, parse_orders
from .._base.arrays import dtype_of, is_instance_of, to_host
from .._formats.content import Content, Meaning
from .._formats.volumes.images import LPS_TO_RAS, Image, blank, in_scanner_space, storable_type
from .._formats.volumes.intents import MEANINGS
from .._math.grid import Grid, as_affine

if TYPE_CHECKING:
    from torch import Tensor


class TensorImage(NamedTuple):
    """A MONAI `MetaTensor` or a TorchIO image, in a form that is common to both."""

    given: Image
    name: str
    tensor: "Tensor"
    affine: np.ndarray  # 4 x 4, in RAS
    to_own_space: np.ndarray  # from RAS
    holds_labels: bool

    @property
    def gpu(self) -> str | None:
        """The device that holds the tensor, unless that is the CPU."""
        return str(self.tensor.device) if self.tensor.is_cuda else None

    @property
    def is_flat(self) -> bool:
        """Whether it has only two axes beside its channels. It then stands for one slice."""
        return self.tensor.ndim == 3

    def with_third_axis(self, spacing: Data | None, order: Order) -> tuple[Data | None, Order]:
        """Return `spacing` and `order`, extended for a flat image to keep its one slice."""
        if not self.is_flat:
            return spacing, order
        if spacing is not None:
            spacing = [*per_axis(spacing, 2, "spacing"), Grid((), self.affine).spacing[2]]
        orders = parse_orders(order, 2)
        return spacing, (*orders, orders[-1])

    def as_nifti(self, with_pixels: bool) -> Image:
        """Return the same image on the host, with its channels as a series of volumes.

        Without `with_pixels` only the grid is kept, and the samples are zeros that take no memory.
        """
        channels, *grid = self.tensor.shape
        shape = (*grid, 1)[:3]
        if not with_pixels:
            return in_scanner_space(blank(shape, np.dtype(np.uint8)), self.affine)
        samples = to_host(as_array(self.tensor, self.name)).reshape(channels, *shape)
        samples = samples.astype(storable_type(samples.dtype), copy=False)
        return in_scanner_space(np.moveaxis(samples, 0, -1), self.affine)

    def on_new_grid(self, result: Content, dtype: DTypeLike | None) -> Image:
        """Return a result as the same kind of image, with all else that the given one holds.

        Its tensor is on the same device, and has the type `dtype`, or for None the given one's.
        """
        torch, shape = sys.modules["torch"], result.grid.shape
        if self.is_flat and shape[2] != 1:
            raise ValueError(
                f"{self.name} has two axes, but the new grid has the shape {shape}: give the image "
                f"a third axis, as in {self.name}[..., None]"
            )
        samples = np.moveaxis(np.asarray(result.array).reshape(*shape, -1), -1, 0)
        wanted = dtype_of(self.tensor) if dtype is None else np.dtype(dtype)
        tensor = torch.from_numpy(samples.astype(wanted, order="C"))
        tensor = tensor.to(self.tensor.device, self.tensor.dtype if dtype is None else None)
        tensor, affine = tensor[..., 0] if self.is_flat else tensor, result.grid.affine
        if not _is_meta_tensor(self.given):
            image = copy.copy(self.given)
            image.set_data(tensor)
            image.affine = affine
            return image
        image = type(self.given)(tensor).copy_meta_from(self.given)
        rows = [0, 1, 3] if len(self.given.affine) == 3 else [0, 1, 2, 3]
        image.affine = torch.from_numpy((self.to_own_space @ affine)[np.ix_(rows, rows)])
        return image


def tensor_image(image: Image, name: str) -> TensorImage | None:
    """Return a checked wrapper of a MONAI or TorchIO image, or None for anything else."""
    if is_instance_of(image, "torchio", "Image"):
        affine = as_affine(np.array(image.affine, float), f"the affine of {name}")
        holds_labels = image["type"] == sys.modules["torchio"].LABEL
        return TensorImage(image, name, image.data, affine, np.eye(4), holds_labels)
    if not _is_meta_tensor(image):
        return None
    affine = host_floats(image.affine, f"the affine of {name}")
    is_one_image = not image.is_batch and affine.shape in ((3, 3), (4, 4))
    if not is_one_image or image.ndim not in (3, 4) or _lacks_first_axis_of_channels(image):
        raise ValueError(
            f"{name} must be one MetaTensor of shape (C, X, Y) or (C, X, Y, Z), but has the shape "
            f"{tuple(image.shape)} and an affine of {affine.shape}: use EnsureChannelFirst, or "
            "decollate_batch for a batch"
        )
    if image.pending_operations:
        raise ValueError(f"{name} has lazy transforms pending: put ApplyPending before this")
    if affine.shape == (3, 3):
        affine, flat = np.eye(4), affine
        affine[np.ix_([0, 1, 3], [0, 1, 3])] = flat
    # The matrix between LPS and RAS is its own inverse.
    flip = LPS_TO_RAS if str(image.meta.get("space", "RAS")).endswith("LPS") else np.eye(4)
    affine = as_affine(flip @ affine, f"the affine of {name}")
    intent = np.ravel(image.meta.get("intent_code", 0))[0]  # which MONAI keeps from a NIfTI file
    holds_labels = MEANINGS.get(int(intent)) == Meaning.LABELS
    return TensorImage(image, name, image.as_tensor(), affine, flip, holds_labels)


def _lacks_first_axis_of_channels(image: Image) -> bool:
    """Tell whether a MetaTensor's axes are still those of its file, which its metadata remember."""
    shape = tuple(image.shape)
    stored = tuple(np.ravel(image.meta.get("spatial_shape", ())).tolist())
    is_as_stored = bool(stored) and shape[: len(stored)] == stored != shape[1:]
    had_no_channels = str(image.meta.get("original_channel_dim")) in ("nan", "no_channel")
    return is_as_stored or (had_no_channels and len(stored) == len(shape) and shape[0] > 1)


def _is_meta_tensor(image: object) -> bool:
    """Tell whether this is a MONAI `MetaTensor`."""
    return is_instance_of(image, "monai.data.meta_tensor", "MetaTensor")
