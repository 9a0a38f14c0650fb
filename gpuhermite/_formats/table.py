"""This module lists the file formats, and finds the one that a path has.

`gpuhermite.files` and `gpuhermite.medical` reach every reader and writer through it. A format "is
placed" if its grid has a position in a patient's space, as that of a medical volume does.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple, cast

from .._output import stores
from .._output.sequences import visible_files
from .content import Content
from .interface import Reader, Reading, Writer


class Format(NamedTuple):
    """One kind of file. Its module loads on first use, since most need a library of their own."""

    module: str
    written: tuple[str, ...] = ()  # the suffixes that are read and written
    only_read: tuple[str, ...] = ()
    recognises: Callable[[Path], bool] | None = None  # by its content, in place of the suffixes
    is_placed: bool = False  # in a world, as medical volumes are
    is_lazy: bool = False  # read and written in parts, through Dask
    holds_cmyk: bool = False
    has_series: bool = False  # several images, of which `Reading.series` chooses one

    @property
    def writer(self) -> Writer:
        """The module that writes it."""
        return cast(Writer, import_module(self.module, __package__))

    def has_suffix(self, path: Path) -> bool:
        """Tell whether a path is named as a file of this format."""
        return path.name.lower().endswith(self.written + self.only_read)

    def read(self, path: Path, reading: Reading) -> Content:
        """Return what a file or a folder holds."""
        if reading.series is not None and not (self.has_series or self.is_placed):
            raise ValueError(f"`series` is for DICOM and TIFF, and {path} is neither")
        if self is not DICOM:
            reading.refuse_dicom_choices(path)
        reader = cast(Reader, import_module(self.module, __package__))
        return replace(reader.read(path, reading), name=str(path))


def _is_folder_of_tiffs(path: Path) -> bool:
    """Tell whether most of a folder is TIFF files. One of DICOM may have a few beside it."""
    entries = visible_files(path)
    return 2 * sum(map(TIFF.has_suffix, entries)) > len(entries)


def _is_store(path: Path) -> bool:
    """Tell whether a path is a Zarr store, by its suffix or by its metadata files."""
    return path.suffix.lower() == ".zarr" or stores.is_zarr_store(path)


PNG = Format(".pictures", (".png",))
JPEG = Format(".pictures", (".jpg", ".jpeg"), holds_cmyk=True)
TIFF = Format(".tiff", (".tif", ".tiff"), holds_cmyk=True, has_series=True)
TIFF_SLICES = Format(".tiff.slices", recognises=_is_folder_of_tiffs)
NPY = Format(".npy", (".npy",))
OME_ZARR = Format(".zarr.ome", (".ome.zarr",), recognises=stores.is_image, is_lazy=True)
ZARR = Format(".zarr.arrays", (".zarr",), recognises=_is_store, is_lazy=True)
NIFTI = Format(
    ".volumes.nifti",
    (".nii", ".nii.gz"),
    (".nii.bz2", ".hdr", ".img", ".hdr.gz", ".img.gz"),
    is_placed=True,
)
MGH = Format(".volumes.mgh", (".mgz", ".mgh"), is_placed=True)
MINC = Format(".volumes.minc", only_read=(".mnc", ".mnc.gz"), is_placed=True)
NRRD = Format(".volumes.nrrd", (".nrrd",), (".nhdr",), is_placed=True)
METAIMAGE = Format(".volumes.itk", (".mha",), (".mhd",), is_placed=True)
# Its files have any name or none, so it is tried for whatever no other format claims.
DICOM = Format(".volumes.dicom", recognises=lambda _: True, is_placed=True, has_series=True)

FORMATS = (
    NIFTI,
    MGH,
    MINC,
    NRRD,
    METAIMAGE,
    PNG,
    JPEG,
    TIFF,
    NPY,
    OME_ZARR,
    ZARR,
    TIFF_SLICES,
    DICOM,
)


def format_of_input(path: Path, needs_place: bool = False) -> Format:
    """Return the format of a file or a folder. It is DICOM if no other format claims the path.

    With `needs_place`, only the formats of medical volumes are tried.
    """
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    return next(
        each
        for each in FORMATS
        if (each.is_placed or not needs_place)
        and (each.recognises(path) if each.recognises else path.is_file() and each.has_suffix(path))
    )


def format_of_output(path: Path, of_input: Format) -> Format:
    """Return the format that a name asks for. OME-Zarr stays so under a plain .zarr name."""
    for each in FORMATS:
        if path.name.lower().endswith(each.written):
            return OME_ZARR if (each, of_input) == (ZARR, OME_ZARR) else each
    suffixes = " ".join(suffix for each in FORMATS for suffix in each.written)
    raise ValueError(f"{path} has none of the suffixes {suffixes}")
