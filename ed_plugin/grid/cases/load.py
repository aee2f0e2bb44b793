"""`load_case`: a name, a path or a PYPOWER dict in, a pandapower net out."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from ed_plugin.grid.cases.conversion import to_net
from ed_plugin.grid.cases.elements import Net
from ed_plugin.grid.cases.matrices import checked_case
from ed_plugin.grid.cases.names import case_names, named_case
from ed_plugin.model.errors import unknown

__all__ = ["case_names", "load_case"]


def load_case(source: str | PathLike[str] | Mapping[str, Any]) -> Net:
    """The pandapower net of a named case, a case file or a PYPOWER dict."""
    if isinstance(source, Mapping):
        return to_net(checked_case(source, "case"))
    found = named_case(str(source))
    if found is None or not isinstance(found[1], dict):
        raise unknown("case", source, case_names())
    return to_net(checked_case(found[1], found[0]))
