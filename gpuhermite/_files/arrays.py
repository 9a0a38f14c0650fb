"""Pictures and arrays that have no place in the world: PNG, JPEG, TIFF, .npy and Zarr."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, dtype_of
from .._base.errors import needs_extra, warn
from .output import is_zarr_store

_PICTURES, _TIFFS = (".png", ".jpg", ".jpeg"), (".tif", ".tiff")
SUFFIXES = (*_PICTURES, *_TIFFS, ".npy", ".zarr")


class Content(NamedTuple):
    array: Array
    channel_axes: tuple[int, ...] = ()
    details: dict[str, Any] = {}  # noqa: RUF012 (never changed) a palette, a profile, TIFF's axes


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or is_zarr_store(path)


def read(path: Path, labels: bool) -> Content:
    suffix = path.suffix.lower()
    try:
        if suffix in _PICTURES:
            return _read_picture(path, labels)
        if suffix in _TIFFS:
            return _read_tiff(path)
        if suffix == ".npy":
            return Content(np.lib.format.open_memmap(path, "r"))
        return _read_zarr(path)
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has errors of its own
        raise ValueError(f"{path} is truncated or cannot be read: {error}") from error


def _read_picture(path: Path, labels: bool) -> Content:
    from PIL import Image, ImageOps

    with Image.open(path) as opened:
        if getattr(opened, "n_frames", 1) > 1 and opened.format == "PNG":
            warn(f"only the first frame of {path} is read")
        if opened.mode.startswith("RGB") and ";16" in str(getattr(opened, "tile", "")):
            warn(f"the 16-bit colours of {path} are read as 8-bit: TIFF keeps them")
        picture = ImageOps.exif_transpose(opened)
    details = (
        {"icc_profile": picture.info["icc_profile"]} if picture.info.get("icc_profile") else {}
    )
    if picture.mode == "P" and labels:
        details["palette"] = picture.getpalette()
    elif picture.mode in ("P", "CMYK", "YCbCr"):
        picture, details = picture.convert("RGBA" if picture.has_transparency_data else "RGB"), {}
    array = np.asarray(picture)
    return Content(array, (2,) * (array.ndim - 2), details)


def _read_tiff(path: Path) -> Content:
    import tifffile

    with tifffile.TiffFile(path) as file:
        if len(file.series) > 1:
            warn(f"only the first of the {len(file.series)} images in {path} is read")
        array, axes = file.series[0].asarray(), file.series[0].axes
    carried = tuple(axis for axis, letter in enumerate(axes) if letter in "SCT")
    return Content(array, carried, {"axes": axes})


def _read_zarr(path: Path) -> Content:
    with needs_extra("dask"):
        import dask.array as dask
        import zarr
    store = zarr.open(path.resolve(), mode="r")
    if isinstance(store, zarr.Group):
        raise ValueError(f"it is a group; give the path of one of its arrays: {sorted(store)}")
    return Content(dask.from_zarr(store))


def check_writable(path: Path, content: Content) -> None:
    """Fails before the work is done, where the format cannot hold the result."""
    array, dtype, suffix = content.array, dtype_of(content.array), path.suffix.lower()
    if suffix == ".zarr":
        with needs_extra("dask"):
            import zarr  # noqa: F401
    if suffix not in _PICTURES:
        return
    grey, colours = array.ndim == 2, array.shape[2] if array.ndim == 3 else None
    png = suffix == ".png"
    fits = dtype == np.uint8 and (grey or colours in ((2, 3, 4) if png else (3,)))
    if not (fits or (png and grey and dtype.name in ("uint16", "bool"))):
        raise ValueError(f"{path} cannot hold {dtype} of shape {array.shape}: write .tif or .npy")


def write(path: Path, content: Content) -> None:
    """Writes a NumPy array. The path's suffix is one of SUFFIXES."""
    array, suffix, details = np.asarray(content.array), path.suffix.lower(), content.details
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, array)
    elif suffix == ".zarr":
        import zarr

        zarr.create_array(path, data=array)
    elif suffix in _TIFFS:
        import tifffile

        axes = details.get(
            "axes", "YXS" if content.channel_axes == (2,) and array.ndim == 3 else ""
        )
        colour = "S" in axes and array.shape[axes.index("S")] in (3, 4)
        layout: Any = ("contig" if axes.endswith("S") else "separate") if "S" in axes else None
        metadata = {"axes": axes} if axes else {}
        photometric: Any = "rgb" if colour else "minisblack"
        tifffile.imwrite(
            path, array, photometric=photometric, planarconfig=layout, metadata=metadata
        )
    else:
        from PIL import Image

        picture = Image.fromarray(array)
        if "palette" in details and suffix == ".png":
            picture.putpalette(details["palette"])
        picture.save(path, quality=95, icc_profile=details.get("icc_profile"))
