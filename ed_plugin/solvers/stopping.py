"""How the agents find out together that they are done, or never will be."""

from math import inf, log

import numpy as np

from ed_plugin.comms.channel import Channel
from ed_plugin.model.problem import Problem
from ed_plugin.solvers.agents import Agents
from ed_plugin.solvers.method import Estimate

_DIVERGENCE = 1e6
"""An error this many times the smallest so far will not come down again."""


def default_tolerance_mw(problem: Problem, channel: Channel) -> float:
    """The accuracy that a run aims at unless the user names one."""
    return max(1e-4, channel.noise)


def agreed_error(agents: Agents, estimate: Estimate) -> tuple[float, float]:
    """A bound in MW on any unit's error, and the price, from one flood of maxima.

    If the optimal price is within the spread of the agents' prices, a unit is off by no more than
    it moves across that spread. If not, all are off to one side, by the mismatch in total.
    """
    p_mw, price, units = estimate.p_mw, estimate.price, agents.units
    can_move = units.p_max_mw > units.p_min_mw
    figures = np.column_stack(
        [
            price,
            -price,
            np.where(can_move, 1 / units.curvature(units.clip(p_mw)), 0),
            np.abs(p_mw - agents.respond(price)),
            estimate.mismatch_mw,
            -estimate.mismatch_mw,
        ]
    )
    figures[np.isnan(figures)] = inf
    highest, minus_lowest, mw_per_price, off_mw, *mismatch_mw = agents.wire.largest(figures)
    spread_mw = (highest + minus_lowest) * mw_per_price
    error_mw = off_mw + max(spread_mw, agents.count * max(mismatch_mw))
    return float(error_mw if error_mw < inf else inf), float(highest - minus_lowest) / 2


class Schedule:
    """When to test next. A test costs a flood, so it is put off until it is likely to pass."""

    def __init__(self, flood_rounds: int, tolerance_mw: float) -> None:
        self._least = max(flood_rounds, 1)
        self._tolerance_mw = tolerance_mw
        self._last: tuple[int, float] | None = None
        self.due = 2 * self._least
        """In rounds since the start."""
        self.first_mw = inf
        self.best_mw = inf

    def note(self, rounds: int, error_mw: float) -> None:
        """Plan the next test after one that failed."""
        wait = max(rounds // 2, 2 * self._least)
        if self._last is None:
            self.first_mw = error_mw
        elif 0 < error_mw < self._last[1] < inf:
            rate = log(self._last[1] / error_mw) / (rounds - self._last[0])
            wait = min(2 * wait, round(1.1 * log(error_mw / self._tolerance_mw) / rate))
        self._last = rounds, error_mw
        self.best_mw = min(self.best_mw, error_mw)
        self.due = rounds + max(wait, self._least)

    def has_diverged(self, error_mw: float) -> bool:
        return error_mw == inf or error_mw > _DIVERGENCE * max(self.best_mw, 1.0)
