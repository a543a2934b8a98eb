"""The service's JSON objects."""

import json
from collections.abc import Callable
from typing import Any


class Record(dict[str, Any]):
    """A dict whose keys are attributes too. `lambda` and `from` are `lambda_` and `from_`."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name.removesuffix("_")]
        except KeyError:
            raise AttributeError(name) from None


Callback = Callable[[Record], object]

_DECODER = json.JSONDecoder(object_hook=Record)


def parse(text: str | bytes) -> Record:
    record: Record = _DECODER.decode(text if isinstance(text, str) else text.decode())
    return record
