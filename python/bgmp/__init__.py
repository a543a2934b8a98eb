"""Recovers a sparse x from y = Hx + noise, in this process or on a bgmp service.

>>> result = bgmp.recover(H, y)
>>> result.x_hat, result.warnings
"""

from ._client import Client
from ._errors import Error, InvalidInput, RecoveryWarning, TooLarge, Unreachable
from ._job import Job
from ._local import Matrix, recover, recover_batch
from ._native import __version__
from ._record import Record
from ._result import Result

__all__ = [
    "Client",
    "Error",
    "InvalidInput",
    "Job",
    "Matrix",
    "Record",
    "RecoveryWarning",
    "Result",
    "TooLarge",
    "Unreachable",
    "__version__",
    "recover",
    "recover_batch",
]
