"""Writing a run to a file of the kind that its name asks for."""

import json
from pathlib import Path
from typing import Any

from ed_plugin.files.atomic import write_atomically
from ed_plugin.files.csv_text import csv_text
from ed_plugin.model.errors import InputError
from ed_plugin.model.problem import Problem


def check_destination(path: Path, subject: Any, source: Path) -> None:
    """Refuse before the run what could not be written after it."""
    suffix = path.suffix.lower()
    if suffix not in (".json", ".csv", ".m"):
        raise InputError(f"Cannot tell what to write to {path}. End its name in .json, .csv or .m.")
    if suffix == ".m" and isinstance(subject, Problem):
        raise InputError(f"A table of units has no network to write to {path}. Use .json or .csv.")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path} is the case itself, which would be lost. Choose another name.")


def save_run(path: Path, subject: Any, record: dict[str, Any]) -> None:
    suffix, units = path.suffix.lower(), record["units"]
    if suffix == ".json":
        text = json.dumps(record, indent=2, allow_nan=False) + "\n"
    elif suffix == ".csv":
        text = csv_text(units[0], (unit.values() for unit in units))
    else:
        from ed_plugin.grid.cases.matpower_writer import matpower_text

        text = matpower_text(subject, path.stem)
    write_atomically(path, text)
