"""maturin's build backend, except that a wheel gets the oldest manylinux tag that it meets.

By itself, maturin gives a wheel from `pip wheel` the tag `linux`, which no index accepts.
"""

import os
from collections.abc import Mapping
from typing import Any

import maturin
from maturin import *

os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"


def build_wheel(
    wheel_directory: str,
    config_settings: Mapping[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    # With no value, the flag adds nothing to any that the caller gave, and keeps maturin's own away.
    flags = ["--compatibility", *maturin.get_maturin_pep517_args(config_settings)]
    settings = {**(config_settings or {}), "maturin.build-args": flags}
    return str(maturin.build_wheel(wheel_directory, settings, metadata_directory))
