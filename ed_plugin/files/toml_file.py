"""Reading a TOML file that a user wrote."""

import re
import tomllib
from pathlib import Path

from ed_plugin.files.text import read_text
from ed_plugin.files.toml_table import TomlTable
from ed_plugin.model.errors import InputError

_LIMIT_BYTES = 2**20
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+[\w\"'-]++[ \t]*+){32}")
"""The parser's time grows with the square of a dotted key's length."""


def read_toml(path: Path) -> TomlTable:
    text = read_text(path, limit_bytes=_LIMIT_BYTES)
    too_deep = InputError(f"{path.name} is nested too deeply. Check the file.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return TomlTable(tomllib.loads(text), path.name)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. "
            "Write each line as key = value, with text in straight quotes and a decimal point."
        ) from None
