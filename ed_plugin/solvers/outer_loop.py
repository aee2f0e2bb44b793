"""The operator's side: hand each agent its loss factor, take the dispatch, and repeat."""

import os
from dataclasses import replace

import numpy as np

from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import InfeasibleError, NotConvergedError, PowerFlowError
from ed_plugin.model.losses import SeparableLosses
from ed_plugin.model.problem import Problem
from ed_plugin.model.units import Units
from ed_plugin.solvers.agents import Coupling
from ed_plugin.solvers.anderson import Anderson
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.terms import Outcome, Team, Terms
from ed_plugin.solvers.watch import Watch

E_=lambda k,d: type(d)(os.environ.get(k,d))

_MOST_PASSES = 1000
_RANK = E_("RANK",32)
"""How many directions of the losses' curvature an exact method is handed."""
_FIRMNESS = 1e-2
_LEAST_FIRMNESS = 1e-6
_CEILING = 1e4
"""Times the dearest marginal cost: a limit whose shadow price gets there cannot be kept."""
_FLAT = E_("FLAT",1e-8)
"""A unit whose marginal cost is this close to its price, as a share of it, is indifferent."""


def linear_terms(
    problem: Problem, method: Method, anchor_mw: Floats, curvature: Floats | None = None
) -> Terms:
    """The terms at an anchor, without couplings."""
    zeros, losses = np.zeros(len(anchor_mw)), problem.losses
    firmness = 0.0 if method.exact else _FIRMNESS
    if isinstance(losses, SeparableLosses) and problem.mode != "none" and method.takes(losses):
        return Terms(anchor_mw, zeros, zeros, zeros, firmness > 0, firmness, losses)
    if curvature is None:
        curvature = losses.curvature(0).diagonal
    tangent = losses.at(anchor_mw)
    if tangent.factors.max() >= 1:
        raise PowerFlowError(
            f"One more MW from {problem.units.names[tangent.factors.argmax()]} would all be lost "
            f"(its loss factor is {tangent.factors.max():.3g}). Check the loss data and its units."
        )
    offset_mw = tangent.loss_mw / len(zeros) - tangent.factors * anchor_mw
    is_proximal = bool(firmness or curvature.any())
    return Terms(anchor_mw, tangent.factors, offset_mw, curvature, is_proximal, firmness)


class OuterLoop:
    """Moves the anchor until the agents' answer to the grid near it is the anchor itself.

    The operator sees dispatches and the grid. It never sees a cost.
    """

    def __init__(
        self, problem: Problem, units: Units, method: Method, team: Team, watch: Watch | None
    ) -> None:
        self._problem, self._units, self._method = problem, units, method
        self._team, self._watch = team, watch
        self._firmness = _FIRMNESS

    def run(self, start_mw: Floats | None, tolerance_mw: float, *, is_noisy: bool) -> Outcome:
        """Without `start_mw`, or where the power flow fails at it, a lossless dispatch starts."""
        anchor_mw = self._first_anchor(start_mw, tolerance_mw)
        self._curvature = self._problem.losses.curvature(_RANK if self._method.exact else 0)
        target_mw = tolerance_mw if is_noisy else tolerance_mw / 5
        finest_mw = tolerance_mw if is_noisy else target_mw / 4
        terms, anderson = self._terms(anchor_mw), Anderson()
        asked_mw = max(tolerance_mw, 1e-1) if terms.curvature.any() else tolerance_mw
        for _ in range(_MOST_PASSES):
            outcome = self._settle(terms, asked_mw)
            step_mw = np.abs(outcome.p_mw - anchor_mw)
            moved_mw = step_mw[outcome.hold > 0].max(initial=0)
            is_flat = moved_mw < 1e-2 and (step_mw * outcome.hold).max() <= _FLAT
            is_flat = is_flat and step_mw[self._units.a > 0].max(initial=0) <= target_mw
            is_still = moved_mw <= target_mw or (is_flat and self._method.exact)
            if os.environ.get("V"): print(_, f"{moved_mw:.2e} {(step_mw * outcome.hold).max():.1e} {self._units.cost(outcome.p_mw).sum():.6f} {outcome.price:.4f}", self._team.rounds, self._watch and (len(self._watch.limits), len(self._watch.binding())), anderson.__dict__.get("dbg"))
            if outcome.short_mw and (is_still or outcome.short_mw > 0):
                raise _cannot_meet(self._problem, outcome)
            if is_still or outcome.is_overloaded:
                if self._watch is None:
                    if outcome.error_mw <= tolerance_mw:
                        return outcome
                elif self._watch.extend(outcome.p_mw):
                    anchor_mw, anderson = outcome.p_mw, Anderson()
                    terms = self._terms(anchor_mw)
                    continue
                elif not outcome.is_overloaded:
                    return outcome
                elif is_still or self._is_stuck(anchor_mw, outcome.p_mw):
                    raise self._watch.infeasible(outcome.p_mw)
            asked_mw = max(finest_mw, min(asked_mw, moved_mw / 100))
            guess_mw = self._units.clip(anderson.next(anchor_mw, outcome.p_mw, np.sqrt(outcome.hold)))
            anchor_mw = self._reachable(guess_mw, anchor_mw)
            if self._watch is not None and self._watch.extend(anchor_mw):
                anderson = Anderson()
            self._firmness = max(self._firmness / 10, _LEAST_FIRMNESS)
            terms = self._terms(anchor_mw)
        raise NotConvergedError(
            f"The dispatch still moved by {moved_mw:.3g} MW after {_MOST_PASSES} passes of the "
            "loss iteration. Try the losses 'iota', which need none, or the method tree."
        )

    def _first_anchor(self, start_mw: Floats | None, tolerance_mw: float) -> Floats:
        problem, units = self._problem, self._units
        if start_mw is None:
            start_mw = units.clip(problem.load_mw)
        try:
            problem.losses.at(start_mw)
        except PowerFlowError:
            lossless = replace(problem, losses=SeparableLosses.zero(len(units)), mode="none")
            loop = OuterLoop(lossless, units, self._method, self._team, None)
            start_mw = loop.run(start_mw, max(tolerance_mw, 1e-1), is_noisy=False).p_mw
            problem.losses.at(start_mw)
        return start_mw

    def _reachable(self, guess_mw: Floats, anchor_mw: Floats) -> Floats:
        """A point on the way to a guess at which the power flow has a sound solution."""
        for _ in range(12):
            try:
                if self._problem.losses.at(guess_mw).factors.max() < 0.9:
                    break
            except PowerFlowError:
                pass
            guess_mw = (guess_mw + anchor_mw) / 2
        return guess_mw

    def _terms(self, anchor_mw: Floats) -> Terms:
        diagonal, rows = self._curvature
        terms = linear_terms(self._problem, self._method, anchor_mw, diagonal)
        self._slack_share = np.zeros(0)
        sizes = np.linalg.norm(rows, axis=0)
        kept = sizes > 1e-6 * sizes.max(initial=0)
        rows, room_mw, shadow_prices = rows[:, kept] / sizes[kept], np.zeros(0), np.zeros(0)
        if self._watch is not None and len(self._watch.limits):
            sensitivities, room_mw = self._watch.linearised(anchor_mw)
            # Spreading the slack over all units makes the agents' price a typical one.
            weight = 1 - terms.factors
            self._slack_share = sensitivities.sum(axis=0) / weight.sum()
            room_mw = room_mw - self._slack_share * self._unmet_mw(terms, anchor_mw)
            rows = np.column_stack([rows, sensitivities - np.outer(weight, self._slack_share)])
            shadow_prices = self._watch.shadow_prices
        if not rows.size:
            return terms
        coupling = Coupling(rows, sizes[kept] ** 2, room_mw, shadow_prices, _CEILING)
        diagonal = np.maximum(diagonal, E_("KEEP",1e-3) * (self._curvature.rows**2).sum(axis=1))
        return replace(
            terms, curvature=diagonal, is_proximal=True, firmness=self._firmness, coupling=coupling
        )

    def _settle(self, terms: Terms, tolerance_mw: float) -> Outcome:
        if not self._method.exact:
            # Only an exact method can tell that the load is out of reach. Others would never stop.
            for p_mw, side in (self._units.p_max_mw, 1), (self._units.p_min_mw, -1):
                short_mw = self._unmet_mw(terms, p_mw)
                if side * short_mw > 1e-9:
                    return Outcome(p_mw, terms.curvature, np.nan, 0, short_mw, np.zeros(0))
        outcome = self._team.settle(terms, tolerance_mw)
        if self._watch is not None and len(self._slack_share):
            self._watch.shadow_prices = outcome.shadow_prices
            price = outcome.price + float(outcome.shadow_prices @ self._slack_share)
            return outcome._replace(price=price)
        return outcome

    def _unmet_mw(self, terms: Terms, p_mw: Floats) -> float:
        lost_mw = terms.factors * p_mw + terms.offset_mw
        if terms.losses is not None:
            lost_mw = terms.losses.each_mw(p_mw)
        return float((self._problem.load_mw + lost_mw - p_mw).sum())

    def _is_stuck(self, anchor_mw: Floats, p_mw: Floats) -> bool:
        """Whether a pass has left the total overload where it was."""
        assert self._watch is not None
        before, after = (np.maximum(self._watch.excess_mw(p), 0).sum() for p in (anchor_mw, p_mw))
        return bool(abs(before - after) < 1e-3 * after)


def _cannot_meet(problem: Problem, outcome: Outcome) -> InfeasibleError:
    load = f"The load of {problem.load_mw.sum():.6g} MW"
    load += " is" if problem.mode == "none" else " and its losses are"
    gap_mw, total_mw = abs(outcome.short_mw), outcome.p_mw.sum()
    if outcome.short_mw > 0:
        return InfeasibleError(
            f"{load} {gap_mw:.6g} MW above the units' capacity of {total_mw:.6g} MW. "
            "Lower the load, raise a maximum, or put another unit in service."
        )
    return InfeasibleError(
        f"{load} {gap_mw:.6g} MW below the units' minimum output of {total_mw:.6g} MW. "
        "Raise the load, lower a minimum, or take a unit out of service."
    )
