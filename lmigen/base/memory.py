"""Refusing a problem that cannot fit in memory, before any of it is built."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from .errors import InputError

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
MAX_UNCHECKED_BYTES = 2**28
SMALLER_HINT = "Use smaller sizes (in a design: a shorter lag or fewer signals), or a larger machine."


def bytes_needed(unknowns: int) -> float:
    """Estimate a solve's memory: the Schur matrix, which is factorised in place, and an allowance for all else."""
    return 1.15 * 8 * unknowns**2 + 2e8


def bytes_installed() -> float:
    """Return the machine's memory, or the limit of the process or its cgroups if less. Infinite if unknown."""
    limits = [float("inf")]
    try:
        import psutil
    except ImportError:  # as in a bundle
        with suppress(AttributeError, OSError, ValueError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    else:
        limits.append(psutil.virtual_memory().total)
        with suppress(AttributeError):  # not every system has this limit
            limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    for file in _cgroup_limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_bytes()))  # "max" stands for no limit
    return min(limit for limit in limits if limit > 0)


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield the files of the memory limits of this process's cgroup and all its ancestors, for cgroups v1 and v2.

    A container's limit is at the root of what it sees. Slurm and systemd set theirs on a cgroup further down.
    """
    groups = {"": "/", "memory": "/"}  # by controller: v2 names none
    with suppress(OSError, ValueError):
        for line in os.fsdecode(_CGROUP_MEMBERSHIP.read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups[controller].lstrip("/"))
        for ancestor in (group, *group.parents):
            yield _CGROUP_ROOT / controller / ancestor / name


def require_room(unknowns: int) -> None:
    """Raise InputError, with the estimate, unless a problem of this many unknowns fits."""
    require_bytes(bytes_needed(unknowns), f"the problem has {unknowns:,} unknowns and", SMALLER_HINT)


def require_bytes(needed: float, subject: str, fix: str) -> None:
    """Raise InputError, with the estimate and the fix, unless this many bytes fit."""
    if needed > MAX_UNCHECKED_BYTES and needed > (installed := bytes_installed()):
        raise InputError(
            f"{subject} needs about {needed / 1e9:,.1f} GB of memory, but this machine has {installed / 1e9:,.1f} GB "
            f"for this process. {fix}"
        )
