"""The one way in which a block of agents learns of any other, with every round counted."""

from typing import NamedTuple

import numpy as np

from ed_plugin.comms.inbox import Inbox
from ed_plugin.comms.mailbox import Mailbox
from ed_plugin.comms.ports import Conditions, Ports
from ed_plugin.comms.transport import Transport
from ed_plugin.model.arrays import Flags, Floats, Ints


class _Layer(NamedTuple):
    up_incoming: Flags
    up_outgoing: Flags
    out_degree: Floats
    messages: int


class Wire:
    up: Flags
    """Which outgoing ports are up in the coming round."""
    out_degree: Floats
    """How many neighbours each agent sends to in the coming round."""

    def __init__(self, ports: Ports, conditions: Conditions, transport: Transport) -> None:
        self.ports = ports
        self.rounds = 0
        self.messages = 0
        self._transport = transport
        self._topics: dict[str, Mailbox] = {}
        self._opened = 0
        self._no_age = np.zeros(len(ports.incoming.row), dtype=np.int64)
        self._is_sound = True
        self.rewire(conditions)

    def rewire(self, conditions: Conditions) -> None:
        """Take links down or put them up. Messages that are under way still arrive."""
        self.conditions = conditions
        channel, up = conditions.channel, conditions.up_outgoing
        self._layers = [
            _Layer(incoming, own, self.ports.outgoing.sum(own.astype(float)), int(own.sum()))
            for incoming, own in zip(conditions.up_incoming, up, strict=True)
        ]
        self._turn()
        is_late = channel.longest_delay or channel.self_delay
        is_faulty = is_late or channel.noise or channel.drop or not conditions.all_up
        self._is_sound = self._is_sound and not is_faulty

    def exchange(self, values: Floats, topic: str = "", *, by_port: bool = False) -> Inbox:
        """One round: each agent sends its row of `values` to every neighbour.

        With `by_port`, there is a row for each outgoing port. Messages of different topics do not
        mix, each topic keeps one shape, and its delays are counted in its own rounds.
        """
        if not self._is_sound and topic not in self._topics:
            self._topics[topic] = self._open(intact=False)
        return self._round(values, self._topics.get(topic), by_port)

    def forget(self, topic: str) -> None:
        """Start a topic afresh: whatever is under way on it will be ignored."""
        self._topics.pop(topic, None)

    def largest(self, values: Floats) -> Floats:
        """The maximum over all agents of each column, which every agent then holds.

        This is control traffic: it is late and gets lost like any other, but noise spares it.
        """
        mailbox = None if self._is_sound else self._open(intact=True)
        for _ in range(self.conditions.flood_rounds):
            values = np.maximum(values, self._round(values, mailbox, by_port=False).max())
        agreed: Floats = values[0]
        return agreed

    def send(self, ports: Ints, values: Floats) -> tuple[Ints, Floats]:
        """One hop, on some outgoing ports only. Gives the incoming ports that got something.

        Over links that delay, drop or switch, a hop stands for `hop_rounds` rounds of repeating
        the message, after which it has arrived. All of them are counted.
        """
        rounds = self.conditions.hop_rounds
        self.rounds += rounds
        self.messages += len(ports) * (rounds - self.conditions.channel.longest_delay)
        if len(self._layers) > 1:
            self._turn()
        return self._transport.send(ports, values)

    def _turn(self) -> None:
        """Put up the graph whose turn it is in the coming round."""
        turn = self.rounds // self.conditions.channel.switch_every % len(self._layers)
        self._up_incoming, self.up, self.out_degree, self._senders = self._layers[turn]

    def _open(self, *, intact: bool) -> Mailbox:
        self._opened += 1
        return Mailbox(self.ports, self.conditions, self._opened, intact=intact)

    def _round(self, values: Floats, mailbox: Mailbox | None, by_port: bool) -> Inbox:
        up = self._up_incoming
        self.rounds += 1
        self.messages += self._senders
        if len(self._layers) > 1:
            self._turn()
        sent = self._transport.post(values) if by_port else self._transport.broadcast(values)
        if mailbox is None:
            return Inbox(self.ports.incoming, sent, values, up, up, self._no_age, True)
        return mailbox.deliver(values, sent, up)
