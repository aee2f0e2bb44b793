"""A problem as a convex program around one dispatch, solved by cvxpy.

The variable is the step from that dispatch. The objective is then near zero at the optimum, so
the solver's tolerance applies to the step and not to the whole cost.
"""

import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ed_plugin.model.arrays import Floats, Ints
from ed_plugin.model.errors import InfeasibleError, NotConvergedError
from ed_plugin.model.losses import KronLosses
from ed_plugin.model.problem import Problem

_FAR_MW = 1e8
"""A limit beyond this stands for none, and would spoil the solver's scaling."""
_EDGE_MW = 1e-6
_MOST_UNITS_DENSE = 600
_RANK = 64
"""Of the AC losses' curvature, past that many units."""
_COST_SIZE = 1e3
"""What a typical marginal cost is scaled to."""
_TOLERANCES = 1e-11, 1e-8


class Step(NamedTuple):
    change_mw: Floats
    price: float
    shadow_prices: Mapping[int, float]
    surplus_mw: float = 0.0
    """What a relaxed balance leaves generated and unused."""


class LocalModel:
    """Costs and losses to second order at `p_mw`, and the `watched` line limits to first."""

    def __init__(self, problem: Problem, p_mw: Floats, watched: Ints) -> None:
        self._problem, self._p_mw, self._watched = problem, p_mw, watched
        self._change = change = cp.Variable(len(p_mw))
        marginals = np.abs(problem.units.marginal(p_mw))
        self._scale = _COST_SIZE / np.median(marginals[marginals > 0]) if marginals.any() else 1.0

        loss_mw, factors = problem.losses.at(p_mw)
        self._weight, self._short_mw = 1 - factors, problem.load_mw.sum() + loss_mw - p_mw.sum()
        self._surplus_mw = self._weight @ change - self._short_mw
        is_dense = len(p_mw) <= _MOST_UNITS_DENSE or isinstance(problem.losses, KronLosses)
        diagonal, rows = problem.losses.curvature(len(p_mw) if is_dense else _RANK)
        self._diagonal, self._rows = np.maximum(diagonal, 0), rows[:, rows.any(axis=0)]
        self._is_curved = bool(self._rows.size or self._diagonal.any())

    def relaxed(self) -> Step:
        """With output ≥ load + losses, which is convex. Linear losses need no relaxing."""
        if not self._is_curved or self._only_step():
            return self.linearised(0.0)
        balance = self._bend_mw() - self._surplus_mw <= 0
        step = self._solve(self._cost(), balance, _TOLERANCES[1:])
        return step._replace(surplus_mw=-float(balance.expr.value))

    def linearised(self, price: float, damping: float = 0.0) -> Step:
        """A Newton step: the balance to first order, and the losses' curvature at `price`.

        `damping` adds that share of a unit's mean curvature to each.
        """
        if step := self._only_step():
            return step
        cost = self._cost()
        # A negative price would make it concave. The weight steers, and never moves the end.
        if self._rows.shape[1] > _RANK:
            matrix = self._rows @ self._rows.T + np.diag(self._diagonal)
            cost += cp.quad_form(self._change, abs(price) / 2 * matrix, assume_PSD=True)
        elif self._is_curved:
            cost += abs(price) * self._bend_mw()
        if damping:
            mean = (self._diagonal.sum() + (self._rows**2).sum()) / len(self._p_mw)
            cost += abs(price) * damping * mean / 2 * cp.sum_squares(self._change)
        return self._solve(cost, -self._surplus_mw == 0, _TOLERANCES)

    def _only_step(self) -> Step | None:
        """If the load takes every unit to its maximum, or its minimum, there is nothing to choose.

        An interior-point solver finds no interior there, and no bound on the price.
        """
        units, lines, weight = self._problem.units, self._problem.lines, self._weight
        is_free = units.p_min_mw < units.p_max_mw
        if not (is_free.any() and (weight > 0).all()):
            return None
        for limit_mw, last in (units.p_max_mw, np.max), (units.p_min_mw, np.min):
            change_mw = limit_mw - self._p_mw
            is_met = abs(weight @ change_mw - self._short_mw) <= _EDGE_MW
            if is_met and (lines is None or lines.excess_mw(limit_mw).max() <= _EDGE_MW):
                return Step(
                    change_mw, float(last((units.marginal(limit_mw) / weight)[is_free])), {}
                )
        return None

    def _bend_mw(self) -> Any:
        """The second-order part of the losses."""
        roots = [cp.multiply(np.sqrt(self._diagonal), self._change)]
        if self._rows.size:
            roots.append(self._rows.T @ self._change)
        return cp.sum_squares(cp.hstack(roots)) / 2

    def _cost(self) -> Any:
        units, p_mw, change = self._problem.units, self._p_mw, self._change
        curvature = np.maximum(units.curvature(p_mw), 0)
        cost = units.marginal(p_mw) @ change + (curvature / 2) @ cp.square(change)
        rows, columns = np.nonzero(units.rise)
        if len(rows):
            ahead_mw = units.kink_mw[rows, columns] - p_mw[rows]
            crossed_mw = cp.multiply(np.where(ahead_mw > 0, 1, -1), change[rows]) - np.abs(ahead_mw)
            cost += units.rise[rows, columns] @ cp.pos(crossed_mw)
        return cost

    def _unit_limits(self) -> list[Any]:
        units, change = self._problem.units, self._change
        down_mw, up_mw = units.p_min_mw - self._p_mw, units.p_max_mw - self._p_mw
        is_free = down_mw < up_mw
        limits = []
        if len(rows := np.flatnonzero(~is_free)):
            limits.append(change[rows] == up_mw[rows])
        if len(rows := np.flatnonzero(is_free & (down_mw > -_FAR_MW))):
            limits.append(change[rows] >= down_mw[rows])
        if len(rows := np.flatnonzero(is_free & (up_mw < _FAR_MW))):
            limits.append(change[rows] <= up_mw[rows])
        return limits

    def _line_limits(self) -> list[Any]:
        lines, p_mw, watched = self._problem.lines, self._p_mw, self._watched
        if lines is None or not len(watched):
            return []
        room_mw = -lines.excess_mw(p_mw)[watched]
        return [lines.sensitivities(p_mw, watched).T @ self._change <= room_mw]

    def _solve(self, cost: Any, balance: Any, tolerances: tuple[float, ...]) -> Step:
        lines = self._line_limits()
        constraints = [balance, *lines, *self._unit_limits()]
        status = _run(cp.Problem(cp.Minimize(self._scale * cost), constraints), tolerances)
        name = self._problem.name
        if status.startswith("infeasible"):
            raise InfeasibleError(f"cvxpy finds no dispatch of {name} within the limits.")
        if not status.startswith("optimal"):
            raise NotConvergedError(f"cvxpy finds no optimum of {name}: its status is {status}.")
        duals = lines[0].dual_value / self._scale if lines else ()
        return Step(
            self._change.value,
            np.asarray(balance.dual_value).item() / self._scale,
            dict(zip(self._watched.tolist(), map(float, duals), strict=True)),
        )


def _run(program: Any, tolerances: tuple[float, ...]) -> str:
    """Solve to the first of the tolerances that Clarabel can reach, and give the status."""
    status = "solver_error"
    # Shorter steps are slower, and get through where the program is badly scaled.
    for tolerance, stride in product(tolerances, (0.99, 0.8)):
        settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        with warnings.catch_warnings():
            # The next step corrects an inexact one.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                program.solve(cp.CLARABEL, warm_start=False, max_step_fraction=stride, **settings)
            except cp.SolverError:
                continue
        status = str(program.status)
        if status.startswith("optimal"):
            break
    return status
