"""What agents need in order to choose their own gains, and to average noise away."""

import numpy as np

from ed_plugin.comms.rough_sum import RoughSum
from ed_plugin.model.arrays import Floats
from ed_plugin.solvers.agents import Agents
from ed_plugin.solvers.method import Estimate

_MOST_FALL = 4.0
"""Of the slope in one review, since a gain that is too high costs more than one too low."""
_LEAST_SLOPE_SHARE = 1e-4
"""Of the first slope. With every unit at a limit there is none, and the gain must stay finite."""
_JITTER = 10.0
"""Noise moves a price by no more than about this many times its size."""
_DECAY_POWER = 0.6
"""Between ½ and 1, so that the gains' sum is infinite and that of their squares is not."""


class Survey:
    """The slope of the total supply in MW for each unit of price, reviewed by a flood now and then.

    Each agent measures its own over the span that its price has lately moved by: a wide one at
    first, and in the end the slope at the optimum, to which units at a limit add nothing.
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
        self.calm = 0
        """Steps since the prices last moved by more than noise explains."""
        self.is_fresh = True
        """Whether the last step ended with a review."""
        self.slope = self._first_slope = 0.0
        self._first_span = max(highest + minus_lowest, self._scale / 10)
        self._span = np.full(len(agents), self._first_span)
        self._restart()
        self._review(self.price)
        self.slope = self._first_slope = self.slope or 1.0

    @property
    def decay(self) -> float:
        """The factor on every gain: 1 without noise, and with it falling from 1 towards 0."""
        if not self._agents.wire.conditions.channel.noise:
            return 1.0
        return float((1 + self.calm / self._settling_steps) ** -_DECAY_POWER)

    def step(self, price: Floats) -> None:
        self.age += 1
        self.calm += 1
        self._wait -= 1
        self._span = np.maximum(self._span, np.abs(price - self.price))
        if self._agents.revision != self._revision:
            self._restart()
        self.is_fresh = self._wait <= 0
        if self.is_fresh:
            self._review(price)

    def _restart(self) -> None:
        agents = self._agents
        self.age, self.calm, self._least_moved = 0, 0, np.inf
        self._revision, self._load_mw = agents.revision, agents.load_mw.copy()
        self._p_max_mw = agents.units.p_max_mw.copy()

    def _review(self, price: Floats) -> None:
        agents, span = self._agents, self._span
        slope = (agents.respond(price + span) - agents.respond(price - span)) / (2 * span)
        has_news = (agents.load_mw != self._load_mw) | (agents.units.p_max_mw != self._p_max_mw)
        columns = np.column_stack([has_news, span, self._sum.columns(np.fmax(slope, 0))])
        agreed = agents.wire.largest(columns)
        is_news, moved = agreed[:2]
        # Prices that swing past every limit see no slope, and a higher gain would swing them more.
        floor = self._first_slope * np.clip(moved / self._first_span, _LEAST_SLOPE_SHARE, 1)
        self.slope = float(max(self._sum.read(agreed[2:]), self.slope / _MOST_FALL, floor))
        self.price, self._span = price, np.full(len(agents), 1e-6 * self._scale)
        jitter = _JITTER * agents.wire.conditions.channel.noise
        if is_news:
            self._restart()
        elif jitter * max(1, agents.count / (self.slope or 1)) < moved < 0.8 * self._least_moved:
            self.calm, self._least_moved = 0, moved if self.age else np.inf
        least = max(3 * agents.wire.conditions.flood_rounds, self._settling_steps / 2, 4)
        self._wait = min(max(least, 2 * self.age), 8 * least)


class Average:
    """Under noise, the mean of the estimates since the prices calmed, with early ones fading."""

    def __init__(self, agents: Agents) -> None:
        self._agents = agents
        self._p_mw, self._price, self._mismatch_mw = np.zeros((3, len(agents)))

    def add(self, estimate: Estimate, calm: int) -> Estimate:
        weight = 3 / (calm + 3)
        self._p_mw = self._agents.units.clip(self._p_mw + weight * (estimate.p_mw - self._p_mw))
        self._price = self._price + weight * (estimate.price - self._price)
        self._mismatch_mw = self._mismatch_mw + weight * (estimate.mismatch_mw - self._mismatch_mw)
        return Estimate(self._p_mw, self._price, self._mismatch_mw)
