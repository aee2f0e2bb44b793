"""Distributed economic dispatch for pandapower and MATPOWER networks."""

from importlib import import_module
from typing import TYPE_CHECKING

# Names load on first use, since pandapower and cvxpy take seconds to import.
_HOMES = {
    "Agents": "solvers.agents",
    "Channel": "comms.channel",
    "DispatchController": "controller",
    "DispatchError": "model.errors",
    "DispatchWarning": "model.errors",
    "Estimate": "solvers.method",
    "InfeasibleError": "model.errors",
    "InputError": "model.errors",
    "Method": "solvers.method",
    "NotConvergedError": "model.errors",
    "Problem": "model.problem",
    "Result": "model.result",
    "assign_typical_costs": "grid.typical_costs",
    "build_problem": "dispatching",
    "derive": "dispatching",
    "load_case": "grid.cases.load",
    "load_problem": "files.unit_table",
    "plot_convergence": "report.plots.convergence",
    "plot_dispatch": "report.plots.dispatch",
    "plot_graph": "plotting",
    "plot_merit_order": "report.plots.merit_order",
    "rundispatch": "dispatching",
    "simulate": "simulating",
    "solve": "solving",
    "tolerable_delay": "solving",
    "verify": "checks.verification",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
