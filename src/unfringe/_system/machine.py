"""The cores and the memory that this process may use, and starting another like it."""

import contextlib
import ctypes
import functools
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._errors import InputError

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Of versions 2 and 1. Beyond a hard limit a process is killed, and beyond a soft one slowed down.
HARD_LIMITS = "memory.max", "memory.limit_in_bytes"
SOFT_LIMITS = "memory.high", "memory.soft_limit_in_bytes"


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, whose limits all hold. Both versions."""
    lines = []
    with contextlib.suppress(OSError):
        lines = MEMBERSHIP.read_text().splitlines()
    for _, controllers, place in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(place.lstrip("/"))
            yield from (CGROUPS / controllers / part for part in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Empty unless all the files hold numbers above 0. "max" and −1 stand for no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
        if min(numbers) > 0:
            return numbers
    return []


def _slurm(name: str) -> float:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() and int(text) else math.inf


@functools.cache
def _quota() -> float:
    quotas = (
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    return min((time / period for time, period in filter(None, quotas)), default=math.inf)


def cores() -> int:
    """Within the affinity, a container's quota and a SLURM job's share."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    most = min(count or 1, _quota(), _slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE"))
    return max(1, round(most))


def _least(group: Path, names: tuple[str, ...]) -> float:
    return min((number for name in names for number in _numbers(group, name)), default=math.inf)


def _taken(group: Path) -> float:
    """By all of a group's processes, less the page cache, which the system gives back on demand."""
    usage = _numbers(group, "memory.current") or _numbers(group, "memory.usage_in_bytes")
    counts = {}
    with contextlib.suppress(OSError, ValueError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    # Version 1 counts the groups below only in its totals.
    cache = (counts.get(f"total_{n}", counts.get(n, 0)) for n in ("active_file", "inactive_file"))
    return sum(usage) - sum(map(int, cache))


def memory_limit() -> float:
    """In bytes: the machine's, or a container's or SLURM job's if that is less."""
    import psutil

    limits = [_least(group, HARD_LIMITS) for group in _groups("memory")]
    share = min(_slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE"))
    of_job = min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * share) * 2**20
    return min(psutil.virtual_memory().total, of_job, *limits)


def free_memory() -> float:
    """What this process could take besides what it has."""
    import psutil

    process = psutil.Process()
    own = process.memory_info()
    free = [psutil.virtual_memory().available, memory_limit() - own.rss]
    for group in _groups("memory"):
        free.append(_least(group, HARD_LIMITS + SOFT_LIMITS) - max(_taken(group), own.rss))
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - own.vms)  # `ulimit -v`
    return max(0, min(free))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse at once what would exceed the machine's or the job's memory, given in bytes."""
    if size < 2**28:
        return
    if size > (limit := memory_limit()):
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and there are {limit / 1e9:.3g} "
            f"GB. {remedy}"
        )


def return_memory() -> None:
    """glibc keeps what threads have freed, even after they end."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def child_variables() -> dict[str, str]:
    """With these, another Python finds this one's libraries, and none in the working folder."""
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    return {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}


def start_python(module: str, *arguments: str, variables: dict[str, str], **options: Any) -> Any:
    """Run one of our modules on this process's libraries, and without the caller's script."""
    variables = os.environ | child_variables() | variables
    return subprocess.Popen([sys.executable, "-m", module, *arguments], env=variables, **options)
