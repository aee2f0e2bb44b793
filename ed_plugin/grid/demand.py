"""The net's demand as its tables give it, and notes on what the dispatch leaves alone."""

from typing import Any, NamedTuple

import numpy as np

from ed_plugin.grid.internals import Conversion
from ed_plugin.grid.net_checks import flags, numbers
from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import listed


class Demand(NamedTuple):
    total_mw: float
    unsupplied_mw: float
    notes: list[str]


def read_demand(net: Any, conversion: Conversion) -> Demand:
    live = net.bus.index[flags(net, "bus", "in_service")]
    total_mw, unsupplied_mw, dark_buses, notes = 0.0, 0.0, set(), []
    for table in ("load", "motor", "ward", "xward", "asymmetric_load"):
        if len(net[table]):
            buses, p_mw = net[table].bus.values, _drawn_mw(net, table)
            used = flags(net, table, "in_service") & np.isin(buses, live)
            dark = used & (conversion.buses(buses) < 0) & (p_mw != 0)
            total_mw += p_mw[used].sum()
            unsupplied_mw += p_mw[dark].sum()
            dark_buses.update(buses[dark].tolist())
    if dark_buses:
        notes.append(
            f"{unsupplied_mw:g} MW of load is not supplied, because no slack reaches bus "
            f"{listed(sorted(dark_buses))}."
        )
    if len(net.dcline) and (used := flags(net, "dcline", "in_service")).any():
        notes.append(
            f"DC lines are not dispatched: dcline {listed(list(net.dcline.index[used]))} "
            "is held at its set-point."
        )
    return Demand(float(total_mw), float(unsupplied_mw), notes)


def _drawn_mw(net: Any, table: str) -> Floats:
    def column(name: str) -> Any:
        return numbers(net, table, name, 0.0)

    if table == "load":
        p_mw = column("p_mw")
    elif table == "asymmetric_load":
        p_mw = column("p_a_mw") + column("p_b_mw") + column("p_c_mw")
    elif table == "motor":
        efficiency = numbers(net, table, "efficiency_percent")
        p_mw = column("pn_mech_mw") * column("loading_percent") / efficiency
    else:
        p_mw = column("ps_mw")
    return np.asarray(p_mw * numbers(net, table, "scaling", 1.0), dtype=float)
