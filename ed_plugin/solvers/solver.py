"""From a problem to its solution, with a team of agents that is kept for the next one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ed_plugin.comms.channel import Channel
from ed_plugin.comms.topologies import GraphSpec
from ed_plugin.comms.wiring import Wiring
from ed_plugin.model.problem import Problem
from ed_plugin.model.solution import Solution
from ed_plugin.model.units import Units
from ed_plugin.solvers.driver import Driver
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.outer_loop import iterate
from ed_plugin.solvers.registry import choose_method
from ed_plugin.solvers.terms import Progress, Setup, Team


@dataclass(frozen=True)
class Options:
    method: str | Method = "auto"
    graph: GraphSpec = "grid"
    channel: Channel = field(default_factory=Channel)
    settings: Mapping[str, object] = field(default_factory=dict)
    """The method's own."""
    tolerance_mw: float | None = None
    max_rounds: int = 1_000_000
    progress: Progress | None = None
    team: Callable[[Setup], Team] = Driver.simulating


def set_up(problem: Problem, options: Options) -> Setup:
    wiring = Wiring.of(problem, options.graph, options.channel)
    method = choose_method(options.method, options.settings, problem, wiring)
    told = {"agents": wiring.graph.agents, "diameter": wiring.graph.diameter}
    return Setup(
        method,
        wiring,
        {**told, **method.configure(problem, wiring)},
        options.max_rounds,
        options.progress,
    )


def bounded(problem: Problem) -> Units:
    """The units, with a far but finite limit in place of each missing one."""
    units = problem.units
    limits_mw = np.abs([units.p_min_mw, units.p_max_mw])
    missing = limits_mw >= 1e8
    reach_mw = 100 * (np.abs(problem.load_mw).sum() + limits_mw[~missing].sum() + 1)
    return replace(
        units,
        p_min_mw=np.maximum(units.p_min_mw, -reach_mw),
        p_max_mw=np.minimum(units.p_max_mw, reach_mw),
    )


class Solver:
    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem) -> Solution:
        setup = set_up(problem, self._options)
        team, units = self._options.team(setup), bounded(problem)
        team.assign(units, problem.load_mw)
        start_mw = units.clip(problem.load_mw) if problem.base_mw is None else problem.base_mw
        tolerance_mw = self._options.tolerance_mw or 1e-4
        outcome = iterate(problem, units, setup.method, team, start_mw, tolerance_mw)
        account = team.account()
        time_s = float(account.history.time_s[-1])
        return Solution(
            problem,
            setup.method.name,
            outcome.p_mw,
            outcome.price,
            problem.losses.at(outcome.p_mw).loss_mw,
            account.rounds,
            account.messages,
            setup.wiring.graph.size,
            account.history,
            accuracy_mw=outcome.error_mw,
            time_s=None if np.isnan(time_s) else time_s,
            noisy=self._options.channel.noise > 0,
            configured=setup.told,
            details=account.details,
        )
