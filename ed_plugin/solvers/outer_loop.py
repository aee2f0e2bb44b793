"""The operator's side: hand out loss factors, take the agents' dispatch, and repeat."""


import numpy as np

from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import InfeasibleError, NotConvergedError
from ed_plugin.model.losses import SeparableLosses
from ed_plugin.model.problem import Problem
from ed_plugin.model.units import Units
from ed_plugin.solvers.anderson import Anderson
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.terms import Outcome, Team, Terms

_MOST_PASSES = 500
_FIRMNESS = 1e-2


def linear_terms(problem: Problem, method: Method, anchor_mw: Floats) -> Terms:
    """The terms at an anchor, without couplings."""
    zeros, losses = np.zeros(len(anchor_mw)), problem.losses
    firmness = 0.0 if method.exact else _FIRMNESS
    if isinstance(losses, SeparableLosses) and problem.mode != "none" and method.takes(losses):
        return Terms(anchor_mw, zeros, zeros, zeros, firmness > 0, firmness, losses)
    tangent, curvature = losses.at(anchor_mw), losses.curvature(0).diagonal
    offset_mw = tangent.loss_mw / len(zeros) - tangent.factors * anchor_mw
    is_proximal = bool(firmness or curvature.any())
    return Terms(anchor_mw, tangent.factors, offset_mw, curvature, is_proximal, firmness)


def iterate(
    problem: Problem,
    units: Units,
    method: Method,
    team: Team,
    start_mw: Floats,
    tolerance_mw: float,
) -> Outcome:
    anchor_mw, anderson = start_mw, Anderson()
    inner_mw = tolerance_mw
    is_curved = problem.losses.curvature(0).diagonal.any()
    if is_curved:
        inner_mw = 1e3 * tolerance_mw
    for _ in range(_MOST_PASSES):
        terms = linear_terms(problem, method, anchor_mw)
        weight = 1 - terms.factors
        need_mw = (problem.load_mw + terms.offset_mw).sum()
        if not weight @ units.p_min_mw - 1e-9 <= need_mw <= weight @ units.p_max_mw + 1e-9:
            raise InfeasibleError("The load cannot be met.")
        outcome = team.settle(terms, inner_mw)
        moved_mw = np.abs(outcome.p_mw - anchor_mw)[outcome.hold > 0].max(initial=0)
        if moved_mw <= tolerance_mw / 5 and outcome.error_mw <= tolerance_mw:
            return outcome
        inner_mw = max(tolerance_mw / 20, min(inner_mw, moved_mw / 100))
        anchor_mw = units.clip(anderson.next(anchor_mw, outcome.p_mw, np.sqrt(outcome.hold)))
    raise NotConvergedError("The loss iteration did not settle.")
