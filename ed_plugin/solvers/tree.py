"""The method `tree`: an exact search for the price, by sweeps of a spanning tree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ed_plugin.comms.spanning_tree import SpanningTree
from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import NotConvergedError
from ed_plugin.solvers.agents import Agents
from ed_plugin.solvers.crossing import anywhere, find_crossing, near
from ed_plugin.solvers.method import Estimate, Method


@dataclass(frozen=True)
class Tree(Method):
    """Sums of supply at trial prices go up the tree, and a narrower bracket comes down."""

    name = "tree"
    tolerates = frozenset({"directed", "delay", "drop", "switching"})
    exact = True

    def run(self, agents: Agents) -> Iterator[Estimate]:
        if agents.wire.conditions.channel.noise:
            raise NotConvergedError(
                "The method tree needs its sums exact, and noise garbles them. "
                "Choose the method auto or delay-robust."
            )
        trials = anywhere()
        while True:
            conditions, tree = agents.wire.conditions, SpanningTree(agents.wire)
            while agents.wire.conditions is conditions:
                estimate = balance(agents, tree, np.zeros(len(agents)), trials)
                yield estimate
                trials = anywhere() if estimate.mismatch_mw[0] else near(estimate.price[0])


def balance(agents: Agents, tree: SpanningTree, toll: Floats, trials: Floats) -> Estimate:
    """Find the price at which supply meets the load, when each agent gets it less its toll."""
    units = agents.units

    def surplus_mw(prices: Floats) -> Floats:
        return units.respond(prices - toll if toll.any() else prices) - agents.load_mw

    crossing = find_crossing(tree, surplus_mw, units.bends + toll, trials, list(units.curves))
    low_mw, high_mw = units.respond(np.array([[crossing.low], [crossing.high]]) - toll)
    # Across a jump, this shares the load among the tied units in proportion to their ranges.
    p_mw = low_mw + crossing.share * (high_mw - low_mw)
    each = np.ones(len(agents))
    return Estimate(p_mw, crossing.at * each, -crossing.missed / agents.count * each, error_mw=0.0)
