"""Find the memory that this process may use, and identify its kind of processor.

Both are read from Linux's /proc and /sys. A container or a batch job limits memory through control
groups (cgroups), of version 1 or 2, so those count beside the machine's own memory.
"""

import hashlib
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path, PurePosixPath

import psutil

_ROOT = Path("/")
#: Where each version of the control groups is mounted, if the kernel does not say.
_USUAL_MOUNTS = {"cgroup": "/sys/fs/cgroup/memory", "cgroup2": "/sys/fs/cgroup"}
#: The files that can hold a group's limit, with a pattern for it. In version 1, memory.stat also
#: gives the limit of parent groups that a container hides.
_LIMITS = {
    "memory.max": r"\A(\d+)$",
    "memory.limit_in_bytes": r"\A(\d+)$",
    "memory.stat": r"^hierarchical_memory_limit (\d+)$",
}
#: The entries of /proc/cpuinfo that decide which instructions a compiler may use.
_PROCESSOR_ENTRIES = {
    *("vendor_id", "cpu family", "model", "flags"),  # x86
    *("CPU implementer", "CPU part", "Features"),  # ARM
    *("cpu", "isa"),  # POWER and RISC-V
}


@cache
def processor_id() -> str:
    """Return a short text that is the same on machines whose processors have the same instructions.

    Where the system does not list those, each machine counts as a kind of its own.
    """
    lines: list[str] = []
    with suppress(OSError), open(_ROOT / "proc/cpuinfo", errors="replace") as file:
        lines = list(takewhile(str.strip, file))  # the first core; reading them all is slow
    traits = [line for line in lines if line.partition(":")[0].strip() in _PROCESSOR_ENTRIES]
    description = [platform.machine(), *(traits or [platform.node()])]
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


def node_memory() -> int:
    """Return the machine's memory in bytes, or the limit of its container or batch job if lower."""
    sizes = [psutil.virtual_memory().total]
    for folder in _control_groups():
        for name, pattern in _LIMITS.items():
            sizes += map(int, re.findall(pattern, _read_or_empty(folder / name), re.MULTILINE))
    return min(sizes)


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's control groups, and those of their parents."""
    groups = dict.fromkeys(_USUAL_MOUNTS, PurePosixPath("/"))
    listing = _read_or_empty(_ROOT / "proc/self/cgroup")
    for controllers, path in re.findall(r"^\d+:(.*?):(.*)$", listing, re.MULTILINE):
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    for kind, top, place in _mounts():
        # A container's mount shows only the groups below its own.
        below = groups[kind].relative_to(top) if groups[kind].is_relative_to(top) else Path()
        if ".." not in below.parts:
            yield from (_ROOT / place.lstrip("/") / part for part in (below, *below.parents))


def _mounts() -> list[tuple[str, str, str]]:
    """List the mounts that can hold memory limits, as (cgroup version, topmost group, folder)."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    lines = re.findall(pattern, _read_or_empty(_ROOT / "proc/self/mountinfo"), re.MULTILINE)
    mounts = [
        (kind, _unescaped(top), _unescaped(place))
        for top, place, kind, options in lines
        if kind == "cgroup2" or "memory" in options.split(",")
    ]
    return mounts or [(kind, "/", place) for kind, place in _USUAL_MOUNTS.items()]


def _unescaped(path: str) -> str:
    """Undo the octal escapes, as of a space, in a path from /proc/self/mountinfo."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read_or_empty(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    return ""
