"""What agents need in order to choose their own gains, and to average noise away."""

import numpy as np

from ed_plugin.comms.rough_sum import RoughSum
from ed_plugin.model.arrays import Floats
from ed_plugin.solvers.agents import Agents
from ed_plugin.solvers.method import Estimate

_MOST_FALL = 4.0
"""Of the slope in one review, since a gain that is too high costs more than one too low."""
_LEAST_SLOPE_SHARE = 1e-4
_DECAY_POWER = 0.6
"""Between ½ and 1, so that the gains' sum is infinite and that of their squares is not."""


class Survey:
    """The slope of the total supply in MW for each unit of price, which the agents keep track of.

    Each measures its own over the span that its price has lately moved by: a wide one at first,
    and in the end the slope at the optimum, to which units at a limit add nothing.
    """

    def __init__(self, agents: Agents, p_mw: Floats, settling_steps: float) -> None:
        self._agents, self._sum = agents, RoughSum(agents.wire.ports)
        self._settling_steps = settling_steps
        units = agents.units
        price, can_move = units.marginal(units.clip(p_mw)), units.p_max_mw > units.p_min_mw
        extremes = np.where(can_move[:, None], np.column_stack([price, -price]), -np.inf)
        highest, minus_lowest = np.nan_to_num(agents.wire.largest(extremes), neginf=0.0)
        self._scale = max(abs(highest), abs(minus_lowest)) or 1.0
        self.price = np.where(can_move, price, (highest - minus_lowest) / 2)
        """Each agent's price at the last review, and before the first a price to start from."""
        self.age = 0
        """Steps since the agents last learnt that their task had changed."""
        self.slope = self._least_slope = 0.0
        self._revision, self._units, self._load_mw = agents.revision, units, agents.load_mw
        self._review(
            self.price, np.full(len(agents), max(highest + minus_lowest, self._scale / 10))
        )
        self.slope = self.slope or 1.0
        self._least_slope = _LEAST_SLOPE_SHARE * self.slope

    def step(self, price: Floats) -> bool:
        """Count a step. Tells whether the slopes were measured anew."""
        agents = self._agents
        self.age += 1
        self._wait -= 1
        self._span = np.maximum(self._span, np.abs(price - self.price))
        if agents.revision != self._revision:
            self._revision, self._units, self._load_mw = (
                agents.revision,
                agents.units,
                agents.load_mw,
            )
            self.age = 0
        if self._wait > 0:
            return False
        self._review(price, self._span)
        return True

    @property
    def decay(self) -> float:
        """The factor on every gain: 1 without noise, and with it falling from 1 towards 0."""
        if not self._agents.wire.conditions.channel.noise:
            return 1.0
        return float((1 + self.age / self._settling_steps) ** -_DECAY_POWER)

    def _review(self, price: Floats, span: Floats) -> None:
        agents, units, before = self._agents, self._agents.units, self._units
        own_slope = (agents.respond(price + span) - agents.respond(price - span)) / (2 * span)
        has_changed = (agents.load_mw != self._load_mw) | (units.p_max_mw != before.p_max_mw)
        columns = np.column_stack([has_changed, self._sum.columns(np.fmax(own_slope, 0))])
        agreed = agents.wire.largest(columns)
        self.slope = max(self._sum.read(agreed[1:]), self.slope / _MOST_FALL, self._least_slope)
        self.price, self._units, self._load_mw = price, units, agents.load_mw
        self._span = np.full(len(agents), 1e-6 * self._scale)
        if agreed[0]:
            self.age = 0
        least = max(3 * agents.wire.conditions.flood_rounds, self._settling_steps / 2, 4)
        self._wait = min(max(least, 2 * self.age), 8 * least)


class Average:
    """Under noise, the mean of the estimates since the task changed, with early ones fading."""

    def __init__(self, agents: Agents) -> None:
        self._p_mw, self._price, self._mismatch_mw = np.zeros((3, len(agents)))
        self._agents = agents

    def add(self, estimate: Estimate, age: int) -> Estimate:
        weight = 3 / (age + 3) if age > 1 else 1.0
        self._p_mw = self._agents.units.clip(self._p_mw + weight * (estimate.p_mw - self._p_mw))
        self._price = self._price + weight * (estimate.price - self._price)
        self._mismatch_mw = self._mismatch_mw + weight * (estimate.mismatch_mw - self._mismatch_mw)
        return Estimate(self._p_mw, self._price, self._mismatch_mw)
