"""This module plans the sidecar files of a resampled scan, for `_volumes.py`.

A diffusion gradient table is written beside the output, as .bvec and .bval. Files that already lie
there, and may not describe the result, get a warning.

The table has a b-vector (direction) and a b-value (strength) for each volume of a series. A
`Content` is an opened image: `source` is the input and `result` the resampled one. A `Job` has the
paths of both and the caller's options. A format `is_placed` if it holds medical volumes.
"""

import os
from pathlib import Path

import numpy as np

from .._base.errors import warn
from .._formats.content import Content, Detail
from .._formats.table import DICOM, METAIMAGE, NRRD, Format, format_of_input
from .._formats.volumes.directions import GradientTable
from ..medical._reading import open_reference
from ..medical._sidecars import (
    fsl_vectors,
    read_table,
    sidecar_path,
    table_files,
    table_of_folder,
    table_texts,
)
from ._job import Job


def with_sidecars(
    source: Content, result: Content, job: Job, target_format: Format
) -> tuple[Content, dict[Path, str]]:
    """Return the result, and the text of each sidecar file by its path.

    A gradient table that goes into such files is taken out of the result.
    """
    if not target_format.is_placed:
        return result, {}
    table, texts = result.details.get(Detail.GRADIENTS), {}
    if table is not None and (table.files or target_format not in (NRRD, METAIMAGE)):
        result = result.with_details({Detail.GRADIENTS: None})
        texts = _texts_of(table, result, job)
    _warn_of_stale_table(source, result, job.target, texts, table)
    if (keys := sidecar_path(job.target, ".json")).is_file() and not _is_same(keys, job.source):
        warn(f"{keys} was there before {job.target}, and may not describe it")
    return result, texts


def _is_same(file: Path, image: Path) -> bool:
    """Tell whether a file is the image's own sidecar of that suffix."""
    return image.is_file() and file.resolve() == sidecar_path(image, file.suffix).resolve()


def _texts_of(table: GradientTable, result: Content, job: Job) -> dict[Path, str]:
    """Return the text of a table's files by path, or {} if they would replace what must stay.

    In that case it warns, or raises FileExistsError if the result cannot do without its table.
    """
    texts = {
        sidecar_path(job.target, end): text for end, text in table_texts(table, result.grid).items()
    }
    replaces_input = job.target.exists() and job.target.samefile(job.source)
    rival = _other_user_of(table.files[0], job.source, result) if table.files else None
    if replaces_input and table.files and rival is None:  # whatever their names, they stay true
        return dict(zip(table.files, texts.values(), strict=True))
    existing = [path for path in texts if os.path.lexists(path)]
    if shared := [path for path in existing if path.resolve() in map(Path.resolve, table.files)]:
        whose = f"{rival}'s gradient table too" if rival else "the input's own gradient table"
        problem = f"{shared[0]} is {whose}: write to another name"
    elif existing and not job.overwrite:
        problem = f"{existing[0]} exists: pass `overwrite=True` to replace it"
    else:
        return texts
    if job.geometry.reorient or replaces_input:
        raise FileExistsError(problem)
    warn(f"{job.target} is written without its gradient table, since {problem}")
    return {}


def _other_user_of(vectors: Path, image: Path, series: Content) -> Path | None:
    """Return the path of another series in the folder that uses these b-vectors, or None.

    `vectors` is the .bvec file, `image` the input's path, and `series` the content whose number of
    volumes the other must match.
    """
    for path in sorted(image.parent.iterdir()):
        if not path.is_file() or path.samefile(image):
            continue
        if (
            table_files(series, path)[:1] == (vectors,)
            and _volumes_in(path) == series.array.shape[3]
        ):
            return path
    return None


def _volumes_in(path: Path) -> int:
    """Return the length of a file's fourth axis, or 0 if it holds no series."""
    try:
        if format_of_input(path, needs_place=True) is DICOM:  # which any unknown file is tried as
            return 0
        return (*open_reference(path, None).array.shape, 0)[3]
    except (ValueError, OSError):
        return 0


def _warn_of_stale_table(
    source: Content,
    result: Content,
    target: Path,
    texts: dict[Path, str],
    table: GradientTable | None,
) -> None:
    """Warn of a table that already lies beside the output, and is not that of the result.

    `texts` are the files about to be written, which are not checked. `table` is the result's, or
    None to compare with the files beside the source.
    """
    found = {*table_files(result, target)[:1], *table_of_folder(result, target.parent)[:1]}
    own = table_files(source)
    for vectors in sorted(found - texts.keys()):
        if vectors.resolve() in map(Path.resolve, own):
            continue
        try:
            true = fsl_vectors(table, result.grid) if table else _stored_vectors(own, source)
            holds = np.allclose(true, _stored_vectors((vectors,), result), atol=1e-4)
        except ValueError:
            holds = False
        if not holds:
            warn(f"{vectors} was there before {target}, and is not its gradient table")


def _stored_vectors(files: tuple[Path, ...], series: Content) -> np.ndarray:
    """Return the b-vectors in a table's files, as (3, volumes) in FSL's frame."""
    if not files:
        raise ValueError(f"{series.name} has no gradient table")
    return fsl_vectors(read_table(files[:1], series), series.grid)
