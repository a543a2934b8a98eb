"""The memory and the threads that a solve in this process may use."""

import functools
import mmap
import os
import sys

from . import _native
from ._errors import TooLarge, invalid

_usual_memory = functools.cache(_native.usual_memory)


def memory(named: float | str | None, held: int = 0) -> int:
    """In bytes. `held` of them are the caller's arrays, which the solver's estimate counts again."""
    named = os.environ.get("BGMP_MAX_MEMORY") or None if named is None else named
    named = int(named) if isinstance(named, float) and named.is_integer() else named
    limit = _usual_memory() if named is None else _native.bytes_in(str(named))
    if limit is None:
        raise invalid("max_memory", f"is {named!r}; it must be bytes, or a size such as '2GB'")
    return max(0, min([limit, *(room + held for room in _rooms())]))


def must_fit(field: str, needed: int, limit: int, hint: str = "") -> None:
    if needed > limit:
        sizes = f"{needed / 1e9:.3g} GB as an array, and max_memory is {limit / 1e9:.3g} GB"
        raise TooLarge(f"`{field}` needs {sizes}{hint}", "too_large")


def _rooms() -> list[int]:
    """What is left of the machine and under each `ulimit`. Past these, the process would die."""
    if sys.platform != "linux":
        return []
    import resource

    try:
        with open("/proc/self/statm", "rb", buffering=0) as file:
            pages = file.read().split()
    except OSError:
        return []
    mapped, resident, data = (int(pages[i]) * mmap.PAGESIZE for i in (0, 1, 5))
    rooms = [_usual_memory() * 4 // 3 - resident]
    for kind, used in [(resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)]:
        most = resource.getrlimit(kind)[0]
        if most != resource.RLIM_INFINITY:
            # The rest is for the threads' stacks and for what the allocator maps ahead.
            rooms.append((most - used) * 2 // 3)
    return rooms


def threads() -> int:
    """0 is one a core. joblib sets `OMP_NUM_THREADS` in its workers, so that they share the cores."""
    counts = (os.environ.get(name, "") for name in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"))
    return next((int(count) for count in counts if count.isdecimal()), 0)
