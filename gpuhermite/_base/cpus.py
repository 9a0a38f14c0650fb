"""The default number of threads, which respects CPU affinity, containers and worker pools."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cpus() -> int:
    """Return how many CPUs the process may use, or fewer if it has been asked to share them."""
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    return min(count, _quota() or count, _asked_for() or count)


def _asked_for() -> int | None:
    """Return the limit that Dask, joblib or PyTorch's data loader has set for a worker, or None."""
    loading = sys.modules.get("torch.utils.data")
    if loading is not None and loading.get_worker_info() is not None:
        return sys.modules["torch"].get_num_threads()
    # OpenMP takes a list, with a number for each level of nesting.
    first = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else None


@cache
def _quota() -> int | None:
    """Return how many CPUs' worth of time a container gets, rounded up, or None for no limit."""
    shares = [share for folder in _control_groups() if (share := _quota_in(folder))]
    return math.ceil(min(shares)) if shares else None


def _control_groups() -> Iterator[Path]:
    """Yield the folders of the process's control groups and their parents, in cgroup v1 and v2."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for each in (group, *group.parents):
            yield _CGROUPS / ("cpu" if controllers else "") / each


def _quota_in(folder: Path) -> float | None:
    """Return the CPUs' worth of time that one control group allows, or None for no limit."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            allowed, period = " ".join((folder / name).read_text() for name in names).split()
        except (OSError, ValueError):
            continue
        return int(allowed) / int(period) if allowed.isdecimal() else None
    return None
