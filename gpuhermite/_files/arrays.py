"""Pictures and arrays by their suffixes: PNG, JPEG, TIFF, .npy, Zarr and OME-Zarr."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.errors import needs_extra
from . import stores
from .content import Content, Reading, Unwritten
from .limits import Refusal

JPEGS, TIFFS = (".jpg", ".jpeg"), (".tif", ".tiff")
PICTURES = (".png", *JPEGS)
SUFFIXES = (*PICTURES, *TIFFS, ".npy", ".zarr")


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or stores.is_zarr_store(path)


def read(path: Path, reading: Reading) -> Content:
    suffix = path.suffix.lower()
    try:
        if suffix in PICTURES:
            from . import pictures

            return pictures.read(path, reading)
        if suffix in TIFFS:
            from . import tiff

            return tiff.read(path, reading)
        if suffix == ".npy":
            return Content.bare(np.lib.format.open_memmap(path, "r"))
        return _read_store(path.resolve())
    except (ImportError, MemoryError, PermissionError, Refusal):
        raise
    except Exception as error:  # each reader has errors of its own
        raise ValueError(f"{path} is truncated or cannot be read: {error}") from error


def _read_store(path: Path) -> Content:
    with needs_extra("dask"):
        import zarr
    from . import ome_zarr, zarr_arrays

    if stores.is_image(path):
        return ome_zarr.read(path)
    store = zarr.open(path, mode="r")
    if isinstance(store, zarr.Group):
        members = [path / name for name, _ in store.members(max_depth=2)]
        images = sorted(filter(stores.is_image, members)) or sorted(members)
        raise Refusal(
            f"{path} is a group: give the path of one of its images or arrays, such as "
            f"{', '.join(map(str, images[:5]))}"
        )
    content = zarr_arrays.read(store)
    # A level of an image has its axes described there.
    for image in filter(stores.is_image, path.parents[:2]):
        multiscale = stores.ome_attributes(image)["multiscales"][0]
        for dataset in multiscale["datasets"]:
            if image / dataset["path"] == path and "coordinateTransformations" in dataset:
                return replace(content, axes=ome_zarr.axes_of(multiscale, dataset))
    return content


def check_writable(path: Path, content: Content) -> None:
    """Fails before the work is done, where the format cannot hold the result."""
    if path.suffix.lower() == ".zarr":
        with needs_extra("dask"):
            import zarr  # noqa: F401
    if path.suffix.lower() in PICTURES:
        from . import pictures

        pictures.check_writable(path, content)


def write(path: Path, content: Content, exact: bool = False) -> None:
    """Writes a single NumPy array. `exact` avoids lossy compression where there is a choice."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, np.asarray(content.array))
        Unwritten(content).tell(path)
    elif suffix == ".zarr":
        from . import lazy_output, zarr_arrays

        zarr_arrays.write(path, content, lazy_output.Computer())
    elif suffix in TIFFS:
        from . import tiff

        tiff.write(path, content, exact)
    else:
        from . import pictures

        pictures.write(path, content)
