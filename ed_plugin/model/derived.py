"""What is derived from a net, gathered to be shown."""

from dataclasses import dataclass

from ed_plugin.model.arrays import Floats
from ed_plugin.model.losses import KronLosses, SeparableLosses
from ed_plugin.model.problem import Problem


@dataclass(frozen=True, eq=False)
class DerivedIsland:
    """The loss figures are None where there is no AC power flow to take them from."""

    problem: Problem
    """In mode `iota`, or in mode `none` if there is no power flow."""
    elements: tuple[tuple[str, int], ...]
    """Each unit's table and index."""
    buses: tuple[str, ...]
    """Each unit's bus: its name, or its index if it has none."""
    iota: Floats | None = None
    iota_load: float | None = None
    kron: KronLosses | None = None
    """None also past the number of units that mode `b` takes."""
    separable: SeparableLosses | None = None


@dataclass(frozen=True, eq=False)
class Derived:
    buses: int
    load_mw: float
    """The demand of the loads, motors and wards in service, supplied or not."""
    branch_loss_mw: float | None
    """In the base case, without shunt conductance. None if that power flow does not converge."""
    unsupplied_mw: float
    islands: tuple[DerivedIsland, ...]
