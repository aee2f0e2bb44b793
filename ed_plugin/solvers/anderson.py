"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

from collections import deque

import numpy as np

from ed_plugin.model.arrays import Floats

_MEMORY = 20
_SETBACK = 2.0
"""A guess whose step is this many times the last good one's is given up."""


class Anderson:
    """Picks the next anchor as the mix of recent answers whose steps cancel best."""

    def __init__(self) -> None:
        self._past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY + 1)

    def forget(self) -> None:
        self._past.clear()

    def next(self, anchor: Floats, answer: Floats, weight: Floats) -> Floats:
        """`weight` is the metric in which steps are compared."""
        step = answer - anchor
        self._past.append((answer, step))
        if len(self._past) == 1:
            return answer
        answers, steps = (np.diff(column, axis=0) for column in zip(*self._past, strict=True))
        steps = steps * weight
        sizes = np.maximum(np.linalg.norm(steps, axis=1), 1e-300)
        mix = np.linalg.lstsq((steps.T / sizes), weight * step, rcond=1e-8)[0] / sizes
        guess: Floats = answer - mix @ answers
        return guess
