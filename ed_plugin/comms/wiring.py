"""All links of a run: which are up when, how late they are, and how long news needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy.special import betainc

from ed_plugin.comms.channel import Channel
from ed_plugin.comms.graph import Graph
from ed_plugin.comms.topologies import GraphSpec, build_graph, rows_by_label
from ed_plugin.model.arrays import Flags, Ints
from ed_plugin.model.errors import InputError
from ed_plugin.model.problem import Edges, Problem

FAULTS = ("directed", "delay", "noise", "drop", "switching")
_RISK = 1e-12
"""The accepted chance that drops keep news from an agent for the whole of a wait."""


@dataclass(frozen=True, eq=False)
class Wiring:
    graph: Graph
    """Every link that the run may ever use."""
    layers: Sequence[Graph]
    """The parts of it that take turns. Most runs have one layer, the graph itself."""
    channel: Channel
    delays: Ints
    """For each arc."""

    @classmethod
    def of(cls, problem: Problem, spec: GraphSpec, channel: Channel) -> "Wiring":
        layers = [build_graph(layer, problem) for layer in channel.graphs or [spec]]
        graph = union(layers)
        graph.check_connected(problem.units.names)
        return cls(graph, layers, channel, _delays(graph, channel, problem.units.names))

    @cached_property
    def in_use(self) -> Graph:
        """`graph` without the links that are down until some event."""
        in_use = union(self.layers)
        # The graph may already know its diameter and spectrum.
        is_whole = in_use is self.graph or np.array_equal(in_use.keys, self.graph.keys)
        return self.graph if is_whole else in_use

    @cached_property
    def up(self) -> Flags:
        """Layers × arcs."""
        if list(self.layers) == [self.graph]:
            return np.ones((1, len(self.graph.senders)), dtype=bool)
        return np.array([np.isin(self.graph.keys, layer.keys) for layer in self.layers])

    @property
    def faults(self) -> frozenset[str]:
        """Which of `FAULTS` a method has to tolerate."""
        channel = self.channel
        present = (
            any(layer.directed for layer in self.layers),
            channel.longest_delay + channel.self_delay > 0,
            channel.noise > 0,
            channel.drop > 0,
            len(self.layers) > 1,
        )
        return frozenset(fault for fault, found in zip(FAULTS, present, strict=True) if found)

    @cached_property
    def hop_rounds(self) -> int:
        """Rounds in which a message that is sent again and again crosses any one link."""
        turn = self.channel.switch_every if len(self.layers) > 1 else 1
        turns = ceil(self._tries(1) / turn)
        idle = turns * turn * (len(self.layers) - 1)
        return self._tries(1) + idle + self.channel.longest_delay

    @cached_property
    def flood_rounds(self) -> int:
        """Rounds in which news that everyone passes on reaches every agent."""
        hops = self.in_use.diameter
        if len(self.layers) == 1:
            return self._tries(hops) + hops * self.channel.longest_delay
        rounds = hops * self.hop_rounds
        if all(layer.is_connected for layer in self.layers):
            # Whichever layer is up, it leads from those who know to someone who does not.
            hops = self.graph.agents - 1
            return min(rounds, self._tries(hops) + hops * self.channel.longest_delay)
        return rounds

    def _tries(self, successes: int) -> int:
        """How many transmissions give this many successes, but for `_RISK`."""
        drop, spare = self.channel.drop, 0
        while drop and successes and betainc(spare + 1, successes, drop) > _RISK:
            spare += 1 + spare // 32
        return successes + spare


def union(graphs: Sequence[Graph]) -> Graph:
    if len(graphs) == 1:
        return graphs[0]
    arcs = np.vstack([graph.arcs for graph in graphs])
    return Graph.of(graphs[0].agents, Edges(arcs, directed=True))


def _delays(graph: Graph, channel: Channel, names: Sequence[str]) -> Ints:
    if not isinstance(channel.delay, Mapping):
        return np.full(len(graph.senders), channel.delay)
    row_of, keys = rows_by_label(names), graph.keys
    delays = np.zeros(len(keys), dtype=np.int64)
    for link, rounds in channel.delay.items():
        known = isinstance(link, tuple) and len(link) == 2 and all(end in row_of for end in link)
        key = row_of[link[0]] * graph.agents + row_of[link[1]] if known else -1
        arc = np.searchsorted(keys, key)
        if arc == len(keys) or keys[arc] != key:
            raise InputError(
                f"The channel has a delay for {link!r}, which is not a link of the graph. "
                "Key each delay by (sender, receiver), with the units' names or positions."
            )
        delays[arc] = rounds
    return delays
