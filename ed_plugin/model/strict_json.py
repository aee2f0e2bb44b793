"""The records that the commands print, as strict JSON holds them."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

SCHEMA = 1
"""The version of their format."""


def plain(value: Any) -> Any:
    """Dicts, lists and Python's own numbers, with None for NaN and infinity."""
    if hasattr(value, "tolist"):  # numpy's values, without the import that would slow `--help`
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
