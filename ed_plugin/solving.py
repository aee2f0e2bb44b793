"""Solving a problem that has no network."""


from ed_plugin.comms.channel import Channel
from ed_plugin.comms.topologies import GraphSpec
from ed_plugin.model.problem import Problem
from ed_plugin.model.result import Result
from ed_plugin.solvers.method import Method
from ed_plugin.solvers.solver import Options, Solver


def solve(
    problem: Problem,
    method: str | Method = "auto",
    graph: GraphSpec = "grid",
    channel: Channel | None = None,
    *,
    tolerance_mw: float | None = None,
    max_rounds: int = 1_000_000,
    **settings: object,
) -> Result:
    """Let the units of a problem find their cheapest dispatch."""
    options = Options(method, graph, channel or Channel(), settings, tolerance_mw, max_rounds)
    return Result((Solver(options).solve(problem),))
