"""Dispatching a pandapower net."""

from typing import Any

from ed_plugin.comms.channel import Channel
from ed_plugin.grid.derived import Derived
from ed_plugin.grid.network import Network
from ed_plugin.grid.opf_errors import as_opf_error
from ed_plugin.model.arrays import Floats
from ed_plugin.model.errors import InfeasibleError, InputError, NotConvergedError
from ed_plugin.model.problem import Problem
from ed_plugin.model.result import Result
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.solver import MAX_ROUNDS, Options, Solver
from ed_plugin.solving import AnyGraph, solve, solve_islands


def rundispatch(
    net: Any,
    method: str | Method = "auto",
    losses: str = "ac",
    graph: AnyGraph = "grid",
    line_limits: bool = False,
    *,
    channel: Channel | None = None,
    apply: bool = False,
    tolerance_mw: float | None = None,
    max_rounds: int = MAX_ROUNDS,
    **settings: object,
) -> Result:
    """Dispatch a net, and fill its result tables as `runopp` does.

    With `apply`, the dispatch also becomes the units' set-points. `settings` go to the method.
    """
    options = Options(method, channel or Channel(), settings, tolerance_mw, max_rounds)
    return Dispatcher(options, losses, graph, line_limits).dispatch(net, apply)


def build_problem(
    net: Any, losses: str = "ac", line_limits: bool = False, *, island: int | None = None
) -> Problem:
    """A net's dispatch problem, for `solve`. Of a net with several islands, name one."""
    problems = Network(net).problems(losses, line_limits, _lossless)
    if (island is None and len(problems) > 1) or (island or 0) not in range(len(problems)):
        raise InputError(
            f"The net has {len(problems)} island(s), and each is a problem of its own. "
            f"Give island=0 to {len(problems) - 1}, or dispatch them all with rundispatch."
        )
    return problems[island or 0]


def derive(net: Any) -> Derived:
    """What follows from a net: units, loss coefficients, communication graph and base case."""
    return Network(net).derive(_lossless)


class Dispatcher:
    """Dispatches a net again and again, and starts each time from what still holds."""

    def __init__(self, options: Options, losses: str, graph: AnyGraph, line_limits: bool) -> None:
        self._options, self._graph = options, graph
        self._losses, self._line_limits = losses, line_limits
        self._network: Network | None = None
        self._solvers: list[Solver] = []

    def dispatch(self, net: Any, apply: bool) -> Result:
        try:
            self._network = network = Network(net, self._network)
            problems = network.problems(self._losses, self._line_limits, _lossless)
            if len(self._solvers) != len(problems):
                self._solvers = [Solver(self._options) for _ in problems]
            result = solve_islands(problems, self._solvers, self._graph)
            network.write(net, result, apply)
        except (InfeasibleError, NotConvergedError) as error:
            raise as_opf_error(error) from None
        return result


def _lossless(problem: Problem) -> Floats:
    return solve(problem).p_mw
