"""`load_case`: a name, a path or a PYPOWER dict in, a pandapower net out."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ed_plugin.files.text import read_text
from ed_plugin.grid.cases.conversion import to_net
from ed_plugin.grid.cases.elements import Net
from ed_plugin.grid.cases.matrices import checked_case
from ed_plugin.grid.cases.mfile.reader import read_fields
from ed_plugin.grid.cases.names import case_names, named_case
from ed_plugin.model.errors import unknown

__all__ = ["case_names", "load_case"]


def load_case(source: str | PathLike[str] | Mapping[str, Any]) -> Net:
    """The pandapower net of a named case, a case file or a PYPOWER dict."""
    if isinstance(source, Mapping):
        return to_net(checked_case(source, "case"))
    path = Path(source)
    found = (path.stem, path) if path.suffix else named_case(str(source))
    if found is None:
        raise unknown("case", source, case_names())
    name, data = found
    if isinstance(data, Path):
        data = read_fields(read_text(data, limit_bytes=200 * 2**20))
    return to_net(checked_case(data, name))
