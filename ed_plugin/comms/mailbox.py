"""One topic's messages on their way over faulty links."""

from collections import deque

import numpy as np

from ed_plugin.comms.inbox import Inbox
from ed_plugin.comms.ports import Conditions, Ports
from ed_plugin.model.arrays import Flags, Floats


class Mailbox:
    """Holds the newest message to have arrived at each port. One that is overtaken is ignored.

    Faults are drawn for the whole graph and then cut down to the block, so that they do not
    depend on how the agents are split.
    """

    def __init__(self, ports: Ports, conditions: Conditions, number: int, *, intact: bool) -> None:
        self._ports, self._channel, self._delays = ports, conditions.channel, conditions.delays
        self._noise = 0.0 if intact else self._channel.noise
        self._random = np.random.default_rng([self._channel.seed, number])
        self._own: deque[Floats] = deque(maxlen=1 + (0 if intact else self._channel.self_delay))
        self._slots = 1 + self._channel.longest_delay
        self._each = np.arange(len(self._delays))
        self._clock = -1
        self._due = np.full((self._slots, len(self._delays)), -1)
        """For each of the coming rounds, when the newest message due in it was sent."""
        self._sent_at = np.full(len(self._delays), -1)

    def deliver(self, own: Floats, sent: Floats, up: Flags) -> Inbox:
        """Put this round's messages on the links that are `up`, and hand over what is due."""
        self._clock += 1
        if not self._clock:
            self._under_way = np.zeros((self._slots, *sent.shape))
            self._held = np.zeros(sent.shape)
        self._own.append(own.copy())
        self._dispatch(sent, up)

        due = self._due[self._clock % self._slots]
        fresh = due > self._sent_at
        self._sent_at = np.maximum(due, self._sent_at)
        arrived = self._under_way[due % self._slots, self._each]
        self._held = np.where(fresh, arrived.T, self._held.T).T
        live, age = up & (self._sent_at >= 0), self._clock - self._sent_at
        return Inbox(self._ports.incoming, self._held, self._own[0], live, fresh, age, False)

    def _dispatch(self, sent: Floats, up: Flags) -> None:
        channel, random = self._channel, self._random
        arcs, own_arcs = self._ports.arcs, self._ports.incoming.arc
        if self._noise:
            shape = (arcs, *sent.shape[1:])
            bounded = channel.noise_kind == "bounded"
            draws = random.uniform(-1, 1, shape) if bounded else random.standard_normal(shape)
            sent = sent + self._noise * draws[own_arcs]
        delays = self._delays
        if channel.jitter:
            delays = delays + random.integers(0, channel.jitter + 1, arcs)[own_arcs]
        if channel.drop:
            up = up & (random.random(arcs)[own_arcs] >= channel.drop)
        self._under_way[self._clock % self._slots] = sent
        self._due[(self._clock + delays[up]) % self._slots, self._each[up]] = self._clock
