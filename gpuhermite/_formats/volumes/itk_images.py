"""This module converts SimpleITK's images to and from a `Content`.

The MetaImage and NRRD formats use it, and so does `gpuhermite.medical` for images in memory. ITK
works in LPS with the axes reversed, and a content in RAS with NIfTI's order. "Keys" are the entries
of ITK's metadata dictionary.

RAS has its axes toward the patient's right, anterior and superior, and LPS negates the first two. A
`Content` is an opened image: its samples, axes and metadata. An `Unwritten` holds the metadata that
the output has not stored, for a warning.
"""

import re
from dataclasses import replace
from enum import Enum, auto
from types import ModuleType
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from ..._base.arrays import is_instance_of
from ..._base.errors import needs_extra
from ..._math.grid import check_affine
from ..content import TIME, Axis, Content, Detail, Meaning
from ..interface import Reading
from ..losses import Unwritten
from ..units import converted_length
from . import diffusion_keys, intents
from .directions import LPS, has_directions, in_frame
from .images import (
    LPS_TO_RAS,
    VolumeStorage,
    content_of,
    in_scanner_space,
    samples_of,
    set_time_axis,
    set_value_unit,
)

ItkObject: TypeAlias = Any  # SimpleITK has no annotations

# Readers make these of the header, and writers make them anew.
_HEADER_KEYS = re.compile(
    r"ITK_|NRRD_|(pix)?dim|q(form|uatern|offset|to|fac)|s(form|row|cl|lice|to)_|intent_|cal_|"
    r"(bitpix|datatype|vox_offset|xyzt_units|toffset|nifti_type|aux_file|descrip)$"
)
# These describe the old grid: 3D Slicer's bounds of segments, and DICOM's places of slices.
_STALE_KEYS = re.compile(
    r".*Extent(Offset)?$|Segmentation_ConversionParameters|0020\||0028\||0018\|00(50|88)"
)
# ITK copies the first from a NIfTI header itself. The second is our own.
_INTENT_KEY, _VALUE_UNIT_KEY = "intent_code", "ValueUnits"


def sitk() -> ModuleType:
    """Return the SimpleITK module, which is imported on first use."""
    with needs_extra("medical"):
        import SimpleITK

    return SimpleITK


def is_itk_image(value: object) -> bool:
    """Tell whether this is one of SimpleITK's images."""
    return is_instance_of(value, "SimpleITK", "Image")


def cause_of(error: Exception) -> str:
    """Return the part of ITK's message that is not about its own source code."""
    return str(error).strip().splitlines()[-1].rpartition("): ")[2]


def affine_of(origin: object, spacing: object, direction: object) -> np.ndarray:
    """Return the affine into RAS of a grid of two or more axes, as ITK describes it."""
    sizes = np.asarray(spacing, float)
    count, affine = min(len(sizes), 3), np.eye(4)
    affine[:count, :count] = (np.asarray(direction).reshape(len(sizes), -1) * sizes)[:count, :count]
    affine[:count, 3] = np.asarray(origin)[:count]
    return LPS_TO_RAS @ affine


class Components(Enum):
    """The meaning of the several numbers that one voxel may hold."""

    NONE = auto()
    VECTOR = auto()  # which is ITK's word for any several
    CHANNELS = auto()
    COLOURS = auto()
    TENSORS = auto()


class ItkVolume(NamedTuple):
    """The samples, geometry and keys of an ITK image, before they are given a NIfTI header."""

    data: np.ndarray  # as in NIfTI: with components, it is (x, y, z, t, component)
    affine: np.ndarray
    time: Axis
    components: Components
    keys: dict[str, str]
    intent: int
    value_unit: str | None

    def as_series(self) -> Self:
        """Return the volume with its components as a fourth axis.

        A volume that has no components, or several time points, is returned unchanged.
        """
        if self.data.ndim < 5 or self.data.shape[3] > 1:
            return self
        return self._replace(data=self.data[:, :, :, 0], components=Components.NONE)

    def content(self, name: str, frame: np.ndarray) -> Content:
        """Return it as a content. `frame` takes any vectors, tensors or gradients to RAS."""
        keys, table = dict(self.keys), None
        volume = self.as_series() if diffusion_keys.is_diffusion_series(keys) else self
        if diffusion_keys.is_diffusion_series(keys) and not diffusion_keys.has_b_matrices(keys):
            table = diffusion_keys.take_table(keys, (*volume.data.shape, 1)[3], frame, name)
        image = in_scanner_space(volume.data, self.affine)
        if self.time.step:
            set_time_axis(image, self.time)
        set_value_unit(image, self.value_unit)
        image.header["intent_code"] = intent = volume._intent()
        image.header["intent_p1"] = 3 if intent == intents.TENSORS else 0
        content = content_of(image, name, Reading())
        is_directed = has_directions(content)
        return replace(
            content,
            storage=VolumeStorage(image, from_itk=True),
            marked_as=content.marked_as if is_directed or intent == intents.LABELS else None,
            frame=frame if is_directed else None,
        ).with_details({Detail.ITK_KEYS: keys or None, Detail.GRADIENTS: table})

    def _intent(self) -> int:
        """Return the NIfTI intent code for its labels or components, or 0 for plain numbers."""
        if "Segment0_ID" in self.keys or self.intent == intents.LABELS:
            return intents.LABELS
        if self.components in (Components.NONE, Components.CHANNELS):
            return 0
        if self.components == Components.COLOURS:
            return intents.RGB if self.data.shape[-1] == 3 else intents.RGBA
        is_tensor = self.components == Components.TENSORS
        return intents.TENSORS if is_tensor else intents.VECTORS


def volume_of_itk(image: ItkObject, name: str) -> ItkVolume:
    """Return a copy of an image's samples in NIfTI's order, with its affine and keys."""
    ndim, data = image.GetDimension(), sitk().GetArrayFromImage(image)
    is_vector = data.ndim > ndim
    if is_vector:
        data = np.expand_dims(np.moveaxis(data, -1, 0), tuple(range(1, 5 - ndim)))
    affine = affine_of(image.GetOrigin(), image.GetSpacing(), image.GetDirection())
    directions = np.reshape(image.GetDirection(), (ndim, ndim))
    if directions[3:, :3].any() or directions[:3, 3:].any():
        raise ValueError(f"{name} has an axis of space after its third axis: put that axis first")
    time = Axis(TIME, image.GetSpacing()[3], "s", image.GetOrigin()[3]) if ndim > 3 else Axis(TIME)
    given = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
    intent, value_unit = given.get(_INTENT_KEY, ""), given.pop(_VALUE_UNIT_KEY, None)
    if given.get("Modality") == "MET_MOD_UNKNOWN":  # which MetaImage's reader makes up
        del given["Modality"]
    return ItkVolume(
        data.T,
        check_affine(affine, name),
        time,
        Components.VECTOR if is_vector else Components.NONE,
        {key: value for key, value in given.items() if not _HEADER_KEYS.match(key)},
        int(intent) if intent.isdecimal() else 0,
        value_unit,
    )


def content_of_itk(image: ItkObject, name: str, frame: np.ndarray = LPS) -> Content:
    """Return what an image holds. `frame` takes its vectors or gradients to RAS."""
    return volume_of_itk(image, name).content(name, frame)


class ItkLayout(NamedTuple):
    """A volume's samples as ITK holds them."""

    pixels: np.ndarray  # (t, z, y, x, component), without the axes that it has no use for
    ndim: int
    is_vector: bool
    time: Axis

    @classmethod
    def of(cls, volume: Content) -> "ItkLayout":
        """Return a volume's layout. Diffusion volumes and layers of segments become components."""
        data = samples_of(volume)
        is_listed = _is_diffusion(volume) or _has_layers(volume)
        is_last_components = data.ndim == 4 and (has_directions(volume) or is_listed)
        data = data[:, :, :, None] if is_last_components else data
        is_vector = bool(data.dtype.names) or data.ndim == 5
        data = structured_to_unstructured(data) if data.dtype.names else data
        if data.ndim > 5:
            raise ValueError(
                f"ITK's images cannot hold the {data.ndim} axes of {volume.name}: write NIfTI"
            )
        spatial = data.shape[: data.ndim - is_vector]
        # A 2-D image of ITK's has no z, so only a slice in the plane z = 0 can become one.
        is_flat = spatial[2:] in ((), (1, 1)) and not volume.grid.affine[2, [0, 1, 3]].any()
        is_flat = is_flat and volume.meaning != Meaning.TENSORS and not _is_diffusion(volume)
        if is_flat:
            ndim = 2
        elif len(spatial) > 3 and spatial[3] > 1:
            ndim = 4
        else:
            ndim = 3
        pixels = data.reshape((*(*spatial, 1)[:ndim], -1)).transpose(*range(ndim)[::-1], ndim)
        time = volume.axes[3] if ndim > 3 else Axis()
        return cls(pixels if is_vector else pixels[..., 0], ndim, is_vector, time)


def _has_layers(volume: Content) -> bool:
    """Tell whether the segments of a segmentation lie in several volumes."""
    return volume.details.get(Detail.ITK_KEYS, {}).get("Segment1_Layer") == "1"


def _is_diffusion(volume: Content) -> bool:
    """Tell whether a volume has a gradient table or B-matrices."""
    keys = volume.details.get(Detail.ITK_KEYS, {})
    return Detail.GRADIENTS in volume.details or diffusion_keys.has_b_matrices(keys)


def as_itk_image(volume: Content) -> ItkObject:
    """Return a volume as an image in memory: in LPS, millimetres and seconds."""
    if has_directions(volume):
        volume = in_frame(volume, LPS)
    pixels, ndim, is_vector, time = ItkLayout.of(volume)
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    image = sitk().GetImageFromArray(pixels, isVector=is_vector)
    affine, directions = LPS_TO_RAS @ volume.grid.affine, np.eye(4)
    directions[:3, :3] = affine[:3, :3] / volume.grid.spacing
    seconds = converted_length(1, time.unit, "s") or 1
    image.SetSpacing([*volume.grid.spacing.tolist(), (time.step or 0) * seconds or 1][:ndim])
    image.SetOrigin([*affine[:3, 3].tolist(), (time.offset or 0) * seconds][:ndim])
    image.SetDirection(directions[:ndim, :ndim].ravel().tolist())
    keys = keys_for(volume, LPS)
    if unit := volume.details.get(Detail.VALUE_UNIT):
        keys[_VALUE_UNIT_KEY] = unit
    for key, value in keys.items():
        image.SetMetaData(key, value)
    return image


def keys_for(volume: Content, to_ras: np.ndarray) -> dict[str, str]:
    """Return the keys to write with a volume, without those that describe the old grid.

    `to_ras` is the matrix to RAS from the frame in which the gradients are to be written.
    """
    given = volume.details.get(Detail.ITK_KEYS, {})
    keys = {key: value for key, value in given.items() if not _STALE_KEYS.match(key)}
    if volume.meaning == Meaning.LABELS and "Segment0_ID" not in keys:
        keys[_INTENT_KEY] = str(intents.LABELS)
    if table := volume.details.get(Detail.GRADIENTS):
        keys |= diffusion_keys.keys_of_table(table, to_ras)
    return keys


def stored_by_itk(unwritten: Unwritten, volume: Content) -> Unwritten:
    """Remove from `unwritten` the metadata that any ITK image holds, and return it."""
    unwritten.mark_stored(Detail.ITK_KEYS, Detail.VALUE_UNIT, Detail.GRADIENTS)
    if volume.meaning == Meaning.VECTORS and volume.frame is not None:
        unwritten.mark_stored(Unwritten.DIRECTIONS, Detail.INTENT)
    if unwritten.get(Detail.INTENT) in (intents.LABELS, intents.VECTORS, intents.RGB, intents.RGBA):
        unwritten.mark_stored(Detail.INTENT)
    unit = volume.axes[3].unit if volume.axes[3:] else None
    is_time = unit is None or converted_length(1, unit, "s") is not None
    return unwritten.mark_stored(Unwritten.TIME_STEP, Unwritten.OFFSET) if is_time else unwritten
