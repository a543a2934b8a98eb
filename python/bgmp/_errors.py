"""What is raised, and what is warned of."""

from collections.abc import Mapping
from typing import Any


class Error(Exception):
    """A request failed. `code` is the service's name for the cause."""

    def __init__(self, message: str, code: str = "invalid_field") -> None:
        super().__init__(message)
        self.code = code


class InvalidInput(Error, ValueError):
    """The request is wrong as it stands."""


class TooLarge(Error, MemoryError):
    """The problem is beyond the memory, or beyond a limit of the service."""


class Unreachable(Error, ConnectionError):
    """The service gave no answer for as long as the client would wait."""


class RecoveryWarning(UserWarning):
    """An answer should not be trusted. The result's `warnings` hold the same, with suggestions."""


def from_problem(problem: Mapping[str, Any]) -> Error:
    """The exception for one of the service's problem documents."""
    code, detail = problem["code"], problem["detail"]
    if code == "too_large":
        return TooLarge(detail, code)
    if code.startswith("invalid_") or code == "unknown_field":
        return InvalidInput(detail, code)
    return Error(detail, code)


def invalid(field: str, problem: str) -> InvalidInput:
    return InvalidInput(f"`{field}` {problem}")
