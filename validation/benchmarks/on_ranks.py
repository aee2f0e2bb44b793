"""Lossless case14 on five ranks, by ed-plugin or by DISROPT's dual subgradient method."""

import json
import sys
from time import perf_counter

import numpy as np
from mpi4py import MPI

import ed_plugin as ed
from ed_plugin.comms.ranks import join_ranks
from ed_plugin.comms.topologies import build_graph
from ed_plugin.model.arrays import Floats


def _case14() -> ed.Problem:
    return ed.build_problem(ed.load_case("case14"), losses="none")


def with_ed_plugin() -> tuple[Floats, float]:
    join_ranks()
    problem = _case14()
    ed.solve(problem, transport="mpi")  # The other ranks import their code in this call.
    start = perf_counter()
    return ed.solve(problem, transport="mpi").p_mw, perf_counter() - start


def with_disropt() -> tuple[Floats, float]:
    from disropt.agents import Agent
    from disropt.algorithms import DualSubgradientMethod
    from disropt.functions import QuadraticForm, Variable
    from disropt.problems import ConstraintCoupledProblem
    from disropt.utils.graph_constructor import metropolis_hastings

    problem, rank = _case14(), MPI.COMM_WORLD.rank
    adjacency = build_graph("grid", problem).adjacency.toarray()
    neighbours, weights = np.flatnonzero(adjacency[rank]).tolist(), metropolis_hastings(adjacency)
    agent = Agent(neighbours, neighbours, in_weights=weights[rank].tolist())
    unit, p = problem.units.take(np.array([rank])), Variable(1)
    cost = QuadraticForm(p, unit.a[:, None], unit.b[:, None])
    limits = [p >= unit.p_min_mw[:, None], p <= unit.p_max_mw[:, None]]
    agent.set_problem(ConstraintCoupledProblem(cost, limits, -p + problem.load_mw[[rank], None]))
    method = DualSubgradientMethod(agent, np.zeros((1, 1)))
    MPI.COMM_WORLD.barrier()
    start = perf_counter()
    # The best of 24 step rules. The answer to its last price is closer than its running average.
    method.run(1000, lambda step: 1 / (1 + step))
    p_mw = MPI.COMM_WORLD.allgather(unit.respond(method.get_result()[0].item()).item())
    return np.array(p_mw), perf_counter() - start


if __name__ == "__main__":
    p_mw, time_s = with_disropt() if sys.argv[1] == "disropt" else with_ed_plugin()
    if not MPI.COMM_WORLD.rank:
        from ed_plugin.checks.optimum import find_optimum

        error_mw = float(np.abs(p_mw - find_optimum(_case14()).p_mw).max())
        print(json.dumps({"error_mw": error_mw, "time_s": time_s}))
