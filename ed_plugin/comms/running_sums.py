"""Hands amounts to neighbours so that none is lost, however late or lossy the links are."""

import numpy as np

from ed_plugin.comms.inbox import Inbox
from ed_plugin.comms.wire import Wire
from ed_plugin.model.arrays import Floats


class RunningSums:
    """Each link carries the total of all that was ever sent on it, and the receiver takes the rise.

    So the next message makes up for a lost one, and noise does not pile up.
    """

    def __init__(self, wire: Wire, columns: int) -> None:
        self._wire, channel = wire, wire.conditions.channel
        self._is_lossy = bool(channel.drop or channel.noise)
        self._is_prompt = not (self._is_lossy or channel.longest_delay)
        self._sent = np.zeros((len(wire.ports.outgoing.row), columns))
        self._taken = np.zeros((len(wire.ports.incoming.row), columns))

    def push(self, share: Floats, told: Floats, uptake: float) -> tuple[Floats, Floats, Floats]:
        """One round: each agent gives `share` to each neighbour, and tells them a value.

        Gives what each agent has gained on balance, the sum of its neighbours' values less its
        own, and how many they are. A receiver takes the part `uptake` of what is due to it.
        """
        wire, ports = self._wire, self._wire.ports
        given = share * wire.out_degree[:, None]
        said = np.column_stack([told, share])
        if self._is_prompt:
            inbox = wire.exchange(said, "running sums")
            heard, count = inbox.sum(), self._live_count(inbox)
            return heard[:, 1:] - given, heard[:, 0] - count * inbox.own[:, 0], count
        said = said.take(ports.outgoing.row, axis=0)
        self._sent += said[:, 1:] * wire.up[:, None]
        said[:, 1:] = self._sent
        inbox = wire.exchange(said, "running sums", by_port=True)
        rise = uptake * (inbox.values[:, 1:] - self._taken)
        self._taken += rise
        count, own = self._live_count(inbox), inbox.own[ports.outgoing.starts, 0]
        pull = ports.incoming.sum(inbox.values[:, 0] * inbox.live) - count * own
        return ports.incoming.sum(rise) - given, pull, count

    def _live_count(self, inbox: Inbox) -> Floats:
        if inbox.all_live:
            return inbox.ports.degree.astype(float)
        return inbox.ports.sum(inbox.live.astype(float))
