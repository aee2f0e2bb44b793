"""The set-points with which pandapower's power flow reproduces a dispatch, and that power flow."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.auxiliary import LoadflowNotConverged

from ed_plugin.grid.elements import Elements
from ed_plugin.grid.internals import STATIC, quietly
from ed_plugin.grid.net_checks import numbers
from ed_plugin.model.arrays import Floats, Ints
from ed_plugin.model.errors import PowerFlowError

Columns = dict[tuple[str, str], Any]
"""New values for whole columns, by table and column name."""


def set_points(
    net: Any, elements: Elements, p_mw: Floats, slack_deg: Mapping[int, float]
) -> Columns:
    """`slack_deg` has the angle of each slack unit that is not its island's reference."""
    columns: Columns = {}

    def put(table: str, name: str, rows: Any, values: Any) -> None:
        if (table, name) not in columns:
            columns[table, name] = numbers(net, table, name)
        columns[table, name][rows] = values

    for table, units in elements.by_table().items():
        units = units[~elements.is_fixed[units]]
        if table == "ext_grid" or not len(units):
            continue
        rows, own_mw = elements.row[units], (elements.sign * p_mw)[units]
        scaling = numbers(net, table, "scaling")[rows]
        put(table, "p_mw", rows, own_mw / np.where(scaling == 0, 1, scaling))
        # No set-point gives any power under a scaling of zero.
        if len(muted := rows[(scaling == 0) & (own_mw != 0)]):
            put(table, "scaling", muted, 1.0)
            if table in STATIC:
                put(table, "q_mvar", muted, 0.0)
    for unit, va_degree in slack_deg.items():
        if elements.table[unit] == "ext_grid":
            put("ext_grid", "va_degree", elements.row[unit], va_degree)
        else:
            # A gen has no angle to set.
            columns.setdefault(("gen", "slack"), np.array(net.gen.slack))[elements.row[unit]] = (
                False
            )
    for units in _ext_grids_sharing_a_bus(elements):
        if total_mw := p_mw[units].sum():
            put("ext_grid", "slack_weight", elements.row[units], p_mw[units] / total_mw)
    return columns


def run_power_flow(net: Any, starts: Iterable[dict[str, Any]], tolerance_pu: float) -> None:
    """pandapower's `runpp`, from each starting point in turn until one converges."""
    user = net.user_pf_options
    net.user_pf_options = {key: user[key] for key in user if not key.startswith("init")}
    options = {"numba": False, "max_iteration": 30, "tolerance_mva": tolerance_pu}
    for start in starts:
        try:
            with quietly():
                pp.runpp(net, **options, **start)
        except (LoadflowNotConverged, FloatingPointError):
            continue
        net.user_pf_options = user
        return
    raise PowerFlowError("pandapower's AC power flow does not converge at this dispatch.")


def _ext_grids_sharing_a_bus(elements: Elements) -> list[Ints]:
    """pandapower splits such a bus's power by `slack_weight`."""
    on_bus = defaultdict(list)
    for unit in np.flatnonzero(elements.table == "ext_grid"):
        on_bus[elements.bus[unit]].append(unit)
    return [np.array(units) for units in on_bus.values() if len(units) > 1]
