"""What the links do to messages."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from numbers import Integral, Real

from ed_plugin.comms.topologies import GraphSpec
from ed_plugin.model.errors import InputError, unknown

_MOST_DELAY = 10_000
_NOISE_KINDS = ("gaussian", "bounded")


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The faults of the links. The same seed gives the same faults."""

    delay: int | Mapping[tuple[Hashable, Hashable], int] = 0
    """Rounds that a message is late by: on every link, or for each (sender, receiver)."""
    jitter: int = 0
    """Each message is later still, by 0 to this many rounds at random."""
    self_delay: int = 0
    """Rounds by which an agent's reading of its own value lags."""
    noise: float = 0.0
    """Added to each number sent: the standard deviation, or the bound if `bounded`."""
    noise_kind: str = "gaussian"
    drop: float = 0.0
    """The chance that a message is lost."""
    graphs: Sequence[GraphSpec] = ()
    """Graphs that take turns, in place of the run's one graph."""
    switch_every: int = 1
    """Rounds that each of `graphs` lasts."""
    seed: int = 0

    def __post_init__(self) -> None:
        for rounds in self._link_delays:
            _check_count("delay", rounds, 0, _MOST_DELAY)
        _check_count("jitter", self.jitter, 0, _MOST_DELAY)
        _check_count("self_delay", self.self_delay, 0, _MOST_DELAY)
        _check_count("switch_every", self.switch_every, 1, 10**9)
        _check_count("seed", self.seed, 0, 2**64)
        if not (isinstance(self.noise, Real) and isfinite(self.noise) and self.noise >= 0):
            raise InputError(f"The channel's noise is {self.noise!r}. Give a number from 0 up.")
        if not (isinstance(self.drop, Real) and 0 <= self.drop < 1):
            raise InputError(
                f"The channel's drop is {self.drop!r}. Give a chance from 0 to below 1."
            )
        if self.noise_kind not in _NOISE_KINDS:
            raise unknown("kind of noise", self.noise_kind, _NOISE_KINDS)
        if isinstance(self.graphs, str):
            raise InputError(f"The channel's graphs are {self.graphs!r}. Give a list of graphs.")

    @cached_property
    def longest_delay(self) -> int:
        """The most rounds that a message which arrives can be late by."""
        return max(self._link_delays, default=0) + self.jitter

    @property
    def _link_delays(self) -> list[int]:
        return list(self.delay.values()) if isinstance(self.delay, Mapping) else [self.delay]


def _check_count(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(
            f"The channel's {name} is {value!r}. Give a whole number from {least} to {most:,}."
        )
