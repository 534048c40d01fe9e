"""Find how much memory this process may use."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_memory() -> int:
    """Returns the least of the machine's memory, a container's limit, and what Slurm granted."""
    return min(_limits(), default=sys.maxsize)


def _limits() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError):
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for file in _limit_files():
        with contextlib.suppress(OSError, ValueError):  # With no limit, the file says "max".
            yield int(file.read_text())
    cores = os.environ.get("SLURM_CPUS_ON_NODE", "1")
    for name, times in (("SLURM_MEM_PER_NODE", "1"), ("SLURM_MEM_PER_CPU", cores)):
        with contextlib.suppress(KeyError, ValueError):
            if (megabytes := int(os.environ[name]) * int(times)) > 0:
                yield megabytes << 20


def _limit_files() -> Iterator[Path]:
    """Yield the files of this process's control groups, of either version, and of those above."""
    with contextlib.suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            below = Path(group.lstrip("/"))
            for folder in (below, *below.parents):
                if not controllers:
                    yield CGROUPS / folder / "memory.max"
                elif "memory" in controllers.split(","):
                    yield CGROUPS / "memory" / folder / "memory.limit_in_bytes"
