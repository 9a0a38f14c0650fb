"""This module holds the file-system operations with which `drafts.py` commits an output.

It flushes, renames and copies permissions, and finds out whether a full disk caused a failure. A
*draft* is an output under a temporary name, and a *store* is a folder of output, as in Zarr.
"""

import errno
import os
import stat
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_RETRY_SECONDS = (0.01, 0.1, 0.5, 1.5)
_FLUSHING_THREADS = 16  # they only wait, and a disk serves many at once
_PROBE_BYTES = 1 << 16
_FAULTS = (errno.ENOSPC, errno.EFBIG, errno.EIO, getattr(errno, "EDQUOT", errno.ENOSPC))
_ACCESS_LIST = "system.posix_acl_access"


def files_in(path: Path) -> list[Path]:
    """Return all files under a folder, or the file itself."""
    if not path.is_dir():
        return [path] if path.exists() else []
    return [Path(folder, name) for folder, _, names in os.walk(path) for name in names]


def flush(folder: Path) -> None:
    """Wait until the files under a folder are on the disk. Some disks report errors only then."""

    def flush_file(path: Path) -> None:
        """Wait until one file is on the disk."""
        with path.open("r+b") as file:
            os.fsync(file.fileno())

    with ThreadPoolExecutor(_FLUSHING_THREADS) as pool:
        list(pool.map(flush_file, files_in(folder)))


def flush_names(folder: Path) -> None:
    """Sync a folder's entries to the disk where possible, so that a rename survives a crash."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, in place of any file at the target."""
    # On Windows no open file can be replaced, and a virus scanner has a new one open for a moment.
    for wait in _RETRY_SECONDS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    try:
        source.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"{target} cannot be replaced: is it open in another program, or read-only?"
        ) from error


def copy_permissions(old: Path, new: Path) -> None:
    """Give a new file or store the permissions, and if allowed the owner, of what it replaces.

    The files of a store all follow one file at the top of `old`, and its folders follow `old`
    itself. Nothing is copied between a file and a folder.
    """
    if old.is_dir() != new.is_dir():
        return
    old_file = (
        next((each for each in old.iterdir() if each.is_file()), None) if old.is_dir() else old
    )
    if old_file is not None:
        for file in files_in(new):
            _copy_permissions_of_one(old_file, file)
    for folder, _, _ in os.walk(new, topdown=False):
        _copy_permissions_of_one(old, Path(folder))


def _copy_permissions_of_one(old: Path, new: Path) -> None:
    """Give one file or folder another's mode, and where allowed its owner and access list."""
    status = old.stat()
    # Each of these is missing on some systems, or is not for every user.
    with suppress(OSError, AttributeError):
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    if new.stat().st_mode != status.st_mode:
        new.chmod(stat.S_IMODE(status.st_mode))


def is_fault(error: BaseException) -> bool:
    """Tell whether an error is that of a full or failing disk."""
    return getattr(error, "errno", None) in _FAULTS


def fault_behind(error: BaseException, folder: Path) -> int | None:
    """Return the errno of a full or failing disk that caused an error, or None if none did.

    To find out, it may append bytes to a file in `folder`, which must hold only failed drafts.
    """
    cause: BaseException | None = error
    while cause is not None:
        if is_fault(cause):
            return getattr(cause, "errno")  # noqa: B009 (FFmpeg's errors are no OSError)
        cause = cause.__cause__ or cause.__context__
    # Several libraries hide the cause. A few more bytes for the largest draft show it.
    try:
        if drafts := files_in(folder):
            with max(drafts, key=os.path.getsize).open("ab") as file:
                file.write(os.urandom(_PROBE_BYTES))
                file.flush()
                os.fsync(file.fileno())
    except OSError as fault:
        return fault.errno if is_fault(fault) else None
    return None
