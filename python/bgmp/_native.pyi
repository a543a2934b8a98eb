from collections.abc import Callable

from ._arrays import Content

__version__: str
ARRAY_FIELDS: list[str]

class Failure(Exception): ...

class Prepared:
    def __init__(self, h: Content, memory: int, threads: int) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    def check_unchanged(self) -> None: ...

def solve(
    settings: str,
    arrays: dict[str, Content],
    prepared: Prepared | None,
    is_batch: bool,
    memory: int,
    threads: int,
    callbacks: tuple[Callable[[int, str], None] | None, Callable[[int, int], None] | None],
) -> list[tuple[list[tuple[str, bytearray, bool]], str]]: ...
def plot(result: str) -> str: ...
def usual_memory() -> int: ...
def bytes_in(size: str) -> int | None: ...
