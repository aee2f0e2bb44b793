"""What a CASE argument stands for: a network, or a table of units."""

from pathlib import Path
from typing import Any

from ed_plugin.files.unit_table import load_problem, problem_names
from ed_plugin.model.errors import InputError

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt"}


def open_subject(case: str, demand_mw: float | None = None) -> Any:
    """A `Problem` for a table of units, and a pandapower net for anything else."""
    suffix = Path(case).suffix.lower()
    if case in problem_names() or suffix in _TABLE_SUFFIXES:
        return load_problem(case, demand_mw=demand_mw)

    from ed_plugin.grid.cases.load import is_pandapower_workbook, load_case

    if suffix == ".xlsx" and not is_pandapower_workbook(Path(case)):
        return load_problem(case, demand_mw=demand_mw)
    net = load_case(case)
    if demand_mw is not None:
        _scale_loads(net, demand_mw)
    return net


def _scale_loads(net: Any, demand_mw: float) -> None:
    from ed_plugin.dispatching import derive

    total_mw = derive(net).load_mw
    if not (total_mw > 0 and 0 <= demand_mw < float("inf")):
        raise InputError(
            f"The net's loads of {total_mw:g} MW cannot be scaled to a demand of {demand_mw:g} MW. "
            "Give a demand from 0 up, and a net that has loads."
        )
    net.load[["p_mw", "q_mvar"]] *= demand_mw / total_mw
