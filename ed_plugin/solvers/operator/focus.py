"""The curvature of the losses that the agents are handed, sharpened where they are slow."""

import numpy as np

from ed_plugin.model.arrays import Floats
from ed_plugin.model.losses import Losses

_PASSES = 15
_NEW_UNITS = 16
_MOST_UNITS = 64


class Focus:
    """Two units with almost no resistance between them can trade power at almost no loss.

    A diagonal overstates that loss, so the pair creeps for hundreds of passes. Every so often the
    curvature is therefore made exact for the units that have travelled furthest.
    """

    def __init__(self, losses: Losses, rank: int) -> None:
        self._losses = losses
        self._coarse = self.curvature = losses.curvature(rank)
        self._units: list[int] = []
        self._passes = 0

    def follow(self, anchor_mw: Floats) -> bool:
        """Take note of one more anchor, and say whether the curvature has changed."""
        self._passes += 1
        if self._passes % _PASSES or not self._coarse.rows.size:
            return False
        if self._passes == _PASSES:
            self._mark_mw = anchor_mw
            return False
        furthest = np.argsort(-np.abs(anchor_mw - self._mark_mw), kind="stable")[:_NEW_UNITS]
        self._units = list(dict.fromkeys([*furthest, *self._units]))[:_MOST_UNITS]
        units, self._mark_mw = np.array(self._units), anchor_mw
        self.curvature = self._coarse.sharpened(units, self._losses.columns(units))
        return True
