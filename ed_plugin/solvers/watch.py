"""The branch limits that the agents are told about: those once found overloaded."""

import numpy as np

from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import InfeasibleError, listed
from ed_plugin.model.lines import BranchLoading, Lines

_OVERLOAD_MW = 1e-5
_MOST_NEW = 25
"""For each pass. Relieving the worst often relieves the rest."""


class Watch:
    def __init__(self, lines: Lines, shadow_prices: dict[int, float]) -> None:
        self._lines = lines
        self.limits = np.array(list(shadow_prices), dtype=np.int64)
        self.shadow_prices = np.array(list(shadow_prices.values()), dtype=float)

    def extend(self, p_mw: Floats) -> bool:
        """Watch what is newly overloaded at a dispatch, and say whether there was any."""
        excess_mw = self._lines.excess_mw(p_mw)
        new = np.setdiff1d(np.flatnonzero(excess_mw > _OVERLOAD_MW), self.limits)
        new = new[np.argsort(-excess_mw[new], kind="stable")[:_MOST_NEW]]
        self.limits = np.concatenate([self.limits, new])
        self.shadow_prices = np.concatenate([self.shadow_prices, np.zeros(len(new))])
        return len(new) > 0

    def linearised(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """Units × limits of sensitivities, and the room that each limit has left."""
        return self._lines.sensitivities(p_mw, self.limits), -self.excess_mw(p_mw)

    def excess_mw(self, p_mw: Floats) -> Floats:
        return self._lines.excess_mw(p_mw)[self.limits]

    def binding(self) -> dict[int, float]:
        pairs = zip(self.limits, self.shadow_prices, strict=True)
        return {int(limit): float(price) for limit, price in pairs if price > 0}

    def infeasible(self, p_mw: Floats) -> InfeasibleError:
        """The error for a dispatch that overloads the branches as little as any can."""
        excess_mw = self.excess_mw(p_mw)
        worst: dict[str, BranchLoading] = {}
        for limit in self.limits[np.argsort(-excess_mw)][: (excess_mw > 1e-3).sum() or 1]:
            branch = self._lines.describe(p_mw, int(limit))
            worst.setdefault(branch.name, branch)
        overloads = [
            f"{name} at {branch.loading_percent:.2f}% (limit {branch.limit_percent:g}%)"
            for name, branch in worst.items()
        ]
        return InfeasibleError(
            f"No dispatch keeps the branch limits. The least overload leaves {listed(overloads)}. "
            + _remedy(next(iter(worst.values())))
        )


def _remedy(branch: BranchLoading) -> str:
    active_percent = np.sqrt(max(branch.loading_percent**2 - branch.reactive_percent**2, 0))
    if active_percent < branch.limit_percent:
        return (
            f"The active power on {branch.name} would fit ({active_percent:.0f}%), but its "
            f"reactive current alone loads it to {branch.reactive_percent:.0f}%, and that follows "
            "from the voltage set-points, which a dispatch leaves as they are. Change the "
            "set-points, add reactive support, or raise the limit."
        )
    return "Raise these limits, lower the load behind them, or add generation there."
