"""The grid near one dispatch, as the terms that the operator hands the agents."""

from dataclasses import replace

import numpy as np

from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import PowerFlowError
from ed_plugin.model.losses import Curvature, SeparableLosses
from ed_plugin.model.problem import Problem
from ed_plugin.solvers.agents import Coupling
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.operator.watch import Watch
from ed_plugin.solvers.terms import Terms

FIRMNESS = 1e-2
_CEILING = 1e4
"""Times the dearest marginal cost: a limit whose shadow price gets there cannot be kept."""
_OWN_SHARE = 1e-4
"""Of its row's curvature, an agent keeps at least this as its own, or the dual has corners."""


def linear_terms(
    problem: Problem, method: Method, anchor_mw: Floats, curvature: Floats | None = None
) -> Terms:
    """The terms that any method can take: a loss factor and a curvature for each agent."""
    zeros, losses = np.zeros(len(anchor_mw)), problem.losses
    firmness = 0.0 if method.exact else FIRMNESS
    if isinstance(losses, SeparableLosses) and problem.mode != "none" and method.takes(losses):
        _check_factors(problem, losses.at(anchor_mw).factors)
        return Terms(anchor_mw, zeros, zeros, zeros, firmness > 0, firmness, losses)
    if curvature is None:
        curvature = losses.curvature(0).diagonal
    loss_mw, factors = losses.at(anchor_mw)
    _check_factors(problem, factors)
    offset_mw = loss_mw / len(zeros) - factors * anchor_mw
    is_proximal = bool(firmness or curvature.any())
    return Terms(anchor_mw, factors, offset_mw, curvature, is_proximal, firmness)


def coupled(
    problem: Problem, terms: Terms, curvature: Curvature, watch: Watch | None, firmness: float
) -> Terms:
    """The terms with the losses' main directions and the watched limits, if there are any."""
    anchor_mw, rows = terms.anchor_mw, curvature.rows
    sensitivities, room_mw, shadow_prices = rows[:, :0], np.zeros(0), np.zeros(0)
    if watch is not None and len(watch.limits):
        gap_mw = unmet_mw(problem, terms, anchor_mw)
        sensitivities, room_mw = watch.linearise(anchor_mw, 1 - terms.factors, gap_mw)
        rows, shadow_prices = np.column_stack([rows, watch.bending(anchor_mw)]), watch.shadow_prices
    sizes = np.linalg.norm(rows, axis=0)
    kept = sizes > 1e-6 * sizes.max(initial=0)
    rows = np.column_stack([rows[:, kept] / sizes[kept], sensitivities])
    if not rows.size:
        return terms
    coupling = Coupling(rows, sizes[kept] ** 2, room_mw, shadow_prices, _CEILING)
    own = np.maximum(curvature.diagonal, _OWN_SHARE * (curvature.rows**2).sum(axis=1))
    return replace(terms, curvature=own, is_proximal=True, firmness=firmness, coupling=coupling)


def unmet_mw(problem: Problem, terms: Terms, p_mw: Floats) -> float:
    """How much of the load a dispatch leaves unmet, under these terms."""
    lost_mw = terms.factors * p_mw + terms.offset_mw
    if terms.losses is not None:
        lost_mw = terms.losses.each_mw(p_mw)
    return float((problem.load_mw + lost_mw - p_mw).sum())


def _check_factors(problem: Problem, factors: Floats) -> None:
    if factors.max() >= 1:
        name = problem.units.names[int(factors.argmax())]
        raise PowerFlowError(
            f"One more MW from {name} would all be lost: its "
            f"loss factor is {factors.max():.3g}. Check the loss data and its units."
        )
