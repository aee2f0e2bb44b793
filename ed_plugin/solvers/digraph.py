"""The method `digraph`, after Wang, Li, Zou and Miao: prices agree while mismatch is tracked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ed_plugin.comms.running_sums import RunningSums
from ed_plugin.comms.wiring import Wiring
from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import InputError
from ed_plugin.model.losses import SeparableLosses
from ed_plugin.model.problem import Problem
from ed_plugin.model.solution import Figure
from ed_plugin.solvers.agents import Agents
from ed_plugin.solvers.method import Estimate, Method
from ed_plugin.solvers.stopping import agreed_error
from ed_plugin.solvers.tuning import Average, Survey

Gains: TypeAlias = float | Sequence[float] | Floats


@dataclass(frozen=True)
class Digraph(Method):
    """Row-stochastic weights average the price, and column-stochastic ones carry the mismatch."""

    name = "digraph"
    tolerates = frozenset({"directed", "delay", "noise", "drop", "switching"})

    gain: Gains | Callable[[int], Gains] | None = None
    """Price for each MW of mismatch: one for all or one for each agent, or a function of the step."""
    published: bool = False
    """Leave out the penalty factor, as the paper does. With losses, that misses the optimum."""

    def __post_init__(self) -> None:
        if not isinstance(self.published, bool):
            raise InputError(f"The setting published is {self.published!r}. Give True or False.")
        if self.gain is not None and not callable(self.gain):
            _checked(self.gain, None)

    def takes(self, losses: SeparableLosses) -> bool:
        return bool((losses.quadratic >= 0).all())

    def configure(self, problem: Problem, wiring: Wiring) -> Mapping[str, Figure]:
        graph, arcs = wiring.in_use, np.mean([len(layer.senders) for layer in wiring.layers])
        if not arcs:
            return {"mixing": 1.0}
        return {"mixing": graph.lambda2 * arcs / len(graph.senders) / (1 + arcs / graph.agents)}

    def run(self, agents: Agents) -> Iterator[Estimate]:
        wire, channel = agents.wire, agents.wire.conditions.channel
        pace = 1 / (
            1
            + max(channel.longest_delay, channel.self_delay) / 2
            + channel.drop / (1 - channel.drop)
        )
        lean = 0.5 if wire.ports.directed and self.gain is None else 1.0
        rate = min(0.7 * float(np.asarray(agents.told["mixing"])) * lean**2, 0.5)
        if channel.longest_delay or channel.drop:
            rate /= 2
        survey = Survey(agents, agents.anchor_mw, settling_steps=1 / (rate * pace))
        sums, average = RunningSums(wire, columns=2), Average(agents)
        price, p_mw = survey.price, agents.anchor_mw
        short_mw = _short_mw(agents, p_mw)
        held = np.column_stack([short_mw, np.ones(len(agents))])
        weight = np.ones(len(agents))
        step, is_surveyed = 0, True
        while True:
            if self.gain is None:
                if is_surveyed:
                    gain = agents.count * rate / (survey.slope * weight)
            elif not step or callable(self.gain):
                own = self.gain(step) if callable(self.gain) else self.gain
                gain = _checked(own, agents.count)[wire.ports.ids]
            decay = survey.decay
            speed = pace * decay
            share = held * (speed / (1 + wire.out_degree))[:, None]
            gained, pull, heard = sums.push(share, price, decay)
            price = price + speed * lean * pull / (1 + heard)
            if self.gain is None:
                price += speed * gain * (held[:, 0] + gained[:, 0])
                before_mw, p_mw = (
                    p_mw,
                    self._respond(agents, price + speed * gain * p_mw, price, speed * gain),
                )
                price -= speed * gain * (p_mw - before_mw)
            else:
                price += speed * gain * held[:, 0]
                p_mw = agents.units.respond(price) if self.published else agents.respond(price)
            before_mw, short_mw = short_mw, _short_mw(agents, p_mw)
            held = held + gained
            held[:, 0] += short_mw - before_mw
            weight += 0.1 * speed * (np.maximum(held[:, 1], 1e-9) - weight)
            step += 1
            estimate = Estimate(p_mw, price, held[:, 0])
            if channel.noise:
                estimate = average.add(estimate, survey.age)
            is_surveyed = survey.step(price)
            yield (
                _judged_as_published(agents, estimate)
                if self.published and is_surveyed
                else estimate
            )

    def _respond(self, agents, offer, price, stiffness):
        losses = agents.losses
        if losses is None or self.published:
            return agents.units.respond(offer, stiffness)
        kept = 1 - losses.linear
        return agents.units.respond(
            offer * kept, stiffness * kept + 2 * np.maximum(price, 0) * losses.quadratic
        )

    def likely_cause(self, agents: Agents) -> str | None:
        if self.gain is None:
            return None
        return (
            "The gain is likely too high for these links, or far too low. Leave it to the method."
        )


def _short_mw(agents: Agents, p_mw: Floats) -> Floats:
    """Each agent's load and losses, less its output."""
    short_mw = agents.load_mw - p_mw
    return short_mw if agents.losses is None else short_mw + agents.losses.each_mw(p_mw)


def _judged_as_published(agents: Agents, estimate: Estimate) -> Estimate:
    """With the distance from the paper's fixed point, where losses are no more than a load."""
    load_mw = _short_mw(agents, estimate.p_mw) + estimate.p_mw
    error_mw, price = agreed_error(replace(agents, load_mw=load_mw, losses=None), estimate)
    if error_mw > agents.tolerance_mw:
        return estimate._replace(error_mw=error_mw)
    return estimate._replace(price=np.full(len(agents), price), error_mw=error_mw)


def _checked(gain: Gains, count: int | None) -> Floats:
    """A gain for each of `count` agents."""
    gains = np.asarray(gain) if not isinstance(gain, Sequence) else np.array(gain, dtype=object)
    try:
        gains = np.asarray(gain, dtype=float)
    except (TypeError, ValueError):
        gains = np.array(np.nan)
    if gains.ndim > 1 or not (np.isfinite(gains) & (gains > 0)).all():
        raise InputError(
            f"The gain of digraph is {gain!r}. Give a number above 0, one for each agent, "
            "or a function of the step that returns either."
        )
    if count is not None and gains.ndim and len(gains) != count:
        raise InputError(f"There are {len(gains)} gains for {count} agents. Give one for each.")
    return gains if count is None else np.broadcast_to(gains, count)
