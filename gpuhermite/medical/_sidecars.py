"""This module handles a scan's sidecar files: FSL's gradient table, and the JSON of BIDS.

`_reorientation.py` reads the table to rotate it, and `files/_sidecars.py` writes the result's.

A diffusion series has a b-vector (the gradient's direction) and a b-value (its strength) for each
volume. RAS is the world frame whose axes point right, anterior and superior. A `Content` is an
opened file: its samples, grid and header.
"""

import json
from pathlib import Path

import numpy as np

from .._base.errors import warn
from .._formats.content import Content
from .._formats.volumes.directions import GradientTable, frame_of_axes
from .._formats.volumes.images import storage_of
from .._math.grid import Grid
from ._transforms.text import decode, parse_rows

# The keys of BIDS that hold only for the slices as they were taken, and only along their axes.
_KEYS_OF_SLICES = (
    "SliceTiming",
    "SliceThickness",
    "SpacingBetweenSlices",
    "ReconMatrixPE",
    "EffectiveEchoSpacing",
    "Resolution",
)
_KEYS_OF_AXES = (
    "PhaseEncodingDirection",
    "PhaseEncodingAxis",
    "SliceEncodingDirection",
    "ImageOrientationPatientDICOM",
)


def sidecar_path(image: Path, suffix: str) -> Path:
    """Return the path with the same name as an image, and another suffix."""
    is_compressed = image.suffix.lower() in (".gz", ".bz2")
    return (image.with_suffix("") if is_compressed else image).with_suffix(suffix)


def _path_of(volume: Content) -> Path | None:
    """Return the file from which a volume was read, or None if there is no such single file."""
    name = storage_of(volume).image.get_filename() or volume.name
    return Path(name) if Path(name).suffix and Path(name).is_file() else None


def table_files(volume: Content, path: Path | None = None) -> tuple[Path, ...]:
    """Return the paths of a 4-D series' b-vectors and then of any b-values, or else ().

    They are sought beside `path`, by default the series' own file: first under its name with the
    suffix .bvec or .bvecs, and then as in `table_of_folder`.
    """
    path = path or _path_of(volume)
    if path is None or len(volume.array.shape) != 4:
        return ()
    for end in ("", "s"):
        if (vectors := sidecar_path(path, f".bvec{end}")).is_file():
            return _with_any_values(vectors, sidecar_path(path, f".bval{end}"))
    return table_of_folder(volume, path.parent)


def table_of_folder(volume: Content, folder: Path) -> tuple[Path, ...]:
    """Return the paths of a folder's `bvecs` and any `bvals`, or else of `bvec` and any `bval`.

    FSL's and the Human Connectome Project's folders name their tables so. Return () unless the
    series is 4-D and the file has one b-vector for each of its volumes.
    """
    for end in ("s", ""):
        vectors = folder / f"bvec{end}"
        if len(volume.array.shape) == 4 and vectors.is_file() and _fits(vectors, volume):
            return _with_any_values(vectors, folder / f"bval{end}")
    return ()


def _with_any_values(vectors: Path, values: Path) -> tuple[Path, ...]:
    """Return the file of b-vectors, followed by that of b-values if it exists."""
    return (vectors, values) if values.is_file() else (vectors,)


def _fits(vectors: Path, volume: Content) -> bool:
    """Tell whether a file holds one b-vector for each volume of a series."""
    try:
        read_table((vectors,), volume)
    except ValueError:
        return False
    return True


def read_table(files: tuple[Path, ...], volume: Content) -> GradientTable:
    """Return the table in FSL's files of b-vectors and any b-values, with vectors in RAS.

    A file has an entry for each volume, in either its columns or its rows.
    """
    count, numbers = volume.array.shape[3], []
    for path, shapes in zip(
        files, ([(3, count), (count, 3)], [(1, count), (count, 1)]), strict=False
    ):
        rows = parse_rows(decode(path.read_bytes()) or "", str(path), fewest=3)
        shape = (len(rows), *{len(row) for row in rows})
        if shape not in shapes:
            raise ValueError(
                f"{path} must have {shapes[0][0]} x {count} numbers for the volumes of "
                f"{volume.name}, but has {sum(map(len, rows))} in {len(rows)} rows"
            )
        numbers.append(np.array(rows) if shape == shapes[0] else np.array(rows).T)
    vectors = (_fsl_frame(volume.grid) @ np.nan_to_num(numbers[0])).T  # some b = 0 have NaN
    return GradientTable(vectors, numbers[1][0] if numbers[1:] else None, files)


def table_in_memory(volume: Content) -> GradientTable | None:
    """Return the table that `resample` has left with a nibabel image, if there is one."""
    extra = storage_of(volume).image.extra
    if "bvecs" not in extra or np.shape(extra["bvecs"]) != (3, *volume.array.shape[3:]):
        return None
    return GradientTable((_fsl_frame(volume.grid) @ extra["bvecs"]).T, extra.get("bvals"))


def fsl_vectors(table: GradientTable, grid: Grid) -> np.ndarray:
    """Return the b-vectors of an image on this grid, as FSL has them: one in each column."""
    vectors = table.vectors
    if not table.files:  # an NRRD scales its vectors to encode b-values, which we hold apart
        vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return _fsl_frame(grid).T @ vectors.T


def table_texts(table: GradientTable, grid: Grid) -> dict[str, str]:
    """Return the text of the .bvec and any .bval file for an image on this grid, by suffix."""
    rows = {".bvec": fsl_vectors(table, grid).round(9)}
    if table.b_values is not None:
        rows[".bval"] = table.b_values[None]
    return {
        suffix: "".join(" ".join(f"{each + 0:.9g}" for each in row) + "\n" for row in numbers)
        for suffix, numbers in rows.items()
    }


def _fsl_frame(grid: Grid) -> np.ndarray:
    """Return the matrix to RAS from FSL's frame.

    That frame is the voxel axes, with the first reversed if they are right-handed.
    """
    frame = frame_of_axes(grid)
    return frame * [-np.sign(np.linalg.det(frame)), 1, 1]


def warn_of_stale_json(volume: Content, is_rotated: bool) -> None:
    """Warn of the keys in a volume's JSON sidecar that do not hold on another grid.

    With `is_rotated`, those include the keys that name an axis or a direction.
    """
    path = _path_of(volume)
    if path is None or not (path := sidecar_path(path, ".json")).is_file():
        return
    try:
        keys = dict(json.loads(decode(path.read_bytes()) or ""))
    except (ValueError, TypeError, OSError):
        warn(f"{path} cannot be read, and may describe the old grid")
        return
    stale = [
        key for key in (*_KEYS_OF_SLICES, *(_KEYS_OF_AXES if is_rotated else ())) if key in keys
    ]
    if stale:
        warn(f"in {path}, {', '.join(stale)} do not hold for the result: leave them out of a copy")
