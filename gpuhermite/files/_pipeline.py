"""This module runs a job from file to file: read, plan, resample, write, verify and commit.

Every format takes the same steps. Outputs are written as "drafts": temporary files that take their
targets' places only at the end.

A `Content` is an opened file. A `Format` has a reader and a writer, and `is_placed` if it gives a
position in a patient's space. `Job` is in `_job.py`.
"""

import re
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .._base.arrays import is_dask
from .._base.progress import InPhases
from .._formats.content import Content
from .._formats.interface import Reading, Writing
from .._formats.montage import write_montage
from .._formats.table import OME_ZARR, Format
from .._output import Outputs, check_input_survives, safe_outputs, verifying
from ._job import Job

if TYPE_CHECKING:
    from distributed import Client


def run(job: Job, reading: Reading, source_format: Format, target_format: Format) -> None:
    """Do the job. Its outputs take their places only if all of it goes well."""
    if job.preview and job.preview.resolve() in (job.source.resolve(), job.target.resolve()):
        raise ValueError(f"`preview` {job.preview} must be a file of its own")
    if target_format.is_placed and not source_format.is_placed:
        raise ValueError(f"{job.target} needs a place in space, and {job.source} has none")
    check_input_survives(job.target, [job.source])
    job = job._replace(progress=InPhases(job.progress))
    with safe_outputs(job.overwrite) as outputs:
        draft, montage = outputs.draft(job.target), job.preview and outputs.draft(job.preview)
        # The input is closed when this returns, without which Windows would not replace it.
        _write_drafts(job, reading, source_format, target_format, outputs, draft, montage)


def _write_drafts(
    job: Job,
    reading: Reading,
    source_format: Format,
    target_format: Format,
    outputs: Outputs,
    draft: Path,
    montage: Path | None,
) -> None:
    """Read the input, and write and verify the drafts of the result and of any preview.

    `draft` is the result's temporary file, and `montage` is the preview's, or None without one.
    `outputs` makes further drafts for sidecar files.
    """
    # Each of the two loads libraries that the other has no use for.
    if source_format.is_placed:
        from ._volumes import check_job, plan_for
    else:
        from ._arrays import check_job, plan_for

    check_job(job)
    before = source_format.read(job.source, reading)
    for output in filter(None, (job.target, job.preview)):
        check_input_survives(output, before.files or [job.source], before.unread)
    plan, writer = plan_for(before, job, target_format), target_format.writer
    writer.check_writable(job.target, _as_held_by(target_format, plan.outline))
    for path, text in plan.sidecars.items():
        outputs.draft(path).write_text(text, "ascii")
    with _cluster(job.scheduler) as client, _reporting_damaged_chunks(job.source):
        writing = Writing(job.target, plan.keywords, job.progress, client)
        after = _as_held_by(target_format, plan.compute())
        if is_dask(after.array) and not target_format.is_lazy:
            from .._formats.zarr.computing import gather

            after = replace(after, array=gather(after.array, writing))
        unwritten = writer.write(draft, after, writing)
        with verifying(job.target):
            writer.verify(draft)
        if montage:
            if target_format.is_lazy:  # so that nothing is computed twice
                after = _with_stored_samples(after, target_format, draft)
            write_montage(montage, plan.preview(after))
    unwritten.warn_of_losses(job.target)


def _as_held_by(target_format: Format, content: Content) -> Content:
    """Return the content, without its position in space if the format cannot store one."""
    if content.world is None or target_format.is_placed:
        return content
    from ._volumes import without_world

    return without_world(content, target_format)


def _with_stored_samples(content: Content, target_format: Format, draft: Path) -> Content:
    """Return the content with its samples read lazily from the draft just written."""
    stored = target_format.read(draft, Reading())
    return stored if target_format is OME_ZARR else replace(content, array=stored.array)


def _cluster(address: str | None) -> "AbstractContextManager[Client | None]":
    """Return a context that gives a Dask client for the address, or None without one."""
    if address is None:
        return nullcontext()
    from .._formats.zarr.computing import cluster

    return cluster(address)


@contextmanager
def _reporting_damaged_chunks(source: Path) -> Iterator[None]:
    """Turn a decompression error within the block into a ValueError that names the input."""
    try:
        yield
    except (RuntimeError, EOFError, zlib.error) as error:
        if not re.search("decompress|compressed", str(error), re.IGNORECASE):
            raise
        raise ValueError(f"{source} has a truncated or damaged chunk: {error}") from error
