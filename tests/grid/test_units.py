"""Which elements become units, and what they cost."""

import pickle

import numpy as np
import pandapower as pp
import pytest

import ed_plugin as ed
from tests.grid.nets import add_cost, add_line, assorted, problem_of, ring, solved


def cost_of(net, name, p_mw):
    units = problem_of(net, "none").units
    return units.cost(np.full(len(units), float(p_mw)))[units.names.index(name)]


def test_units_are_the_controllable_elements_and_every_gen():
    units = problem_of(assorted(), "none").units
    assert dict(
        zip(units.names, zip(units.p_min_mw, units.p_max_mw, strict=True), strict=True)
    ) == {
        "ext_grid 0": (0, 200),
        "gen 0": (0, 100),
        "gen 1": (0, 100),
        "gen 9": (3, 3),
        "sgen 6": (0, 30),
        "load 5": (-20, 0),
        "storage 0": (-10, 10),
    }


def test_a_missing_limit_is_no_limit():
    net = ring()
    net.ext_grid = net.ext_grid.drop(columns="min_p_mw").assign(max_p_mw=np.nan)
    units = problem_of(net, "none").units
    assert (units.p_min_mw[0], units.p_max_mw[0]) == (-np.inf, np.inf)


def test_names_are_unique():
    net = ring()
    net.gen["name"] = ["Alder", "Alder"]
    net.ext_grid["name"] = "Alder (gen 1)"
    names = problem_of(net, "none").units.names
    assert len(set(names)) == 3
    assert names[1] == "Alder (gen 0)"


def test_lossless_dispatch_equals_rundcopp():
    net = ring()
    pp.create_shunt(net, 3, -4, p_mw=2.5)
    pp.create_load(net, 1, 4, min_p_mw=1, max_p_mw=40, controllable=True, index=7)
    pp.create_storage(net, 4, 1, 50, min_p_mw=-10, max_p_mw=30, controllable=True)
    pp.create_sgen(net, 4, 3, scaling=2, controllable=False)
    pp.create_gen(net, 1, 6, controllable=False, min_p_mw=0, max_p_mw=50)
    add_cost(net, "load", 7, -30, -0.3, 5)
    add_cost(net, "storage", 0, -28, -0.4, 2)
    add_cost(net, "sgen", 0, 1000)
    add_cost(net, "gen", 2, 50, 1, 4)
    ed.rundispatch(net, losses="none")
    ours = {key: net[key].copy() for key in ("res_load", "res_storage", "res_gen", "res_bus")}
    cost = net.res_cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-7)
    for key, table in ours.items():
        np.testing.assert_allclose(table.p_mw, net[key].p_mw, atol=1e-4, err_msg=key)


@pytest.mark.parametrize(("p_mw", "cost"), [(5, 50), (20, 200), (30, 350), (60, 900)])
def test_piecewise_cost_of_a_generator_and_of_a_load(p_mw, cost):
    net = ring()
    points = [[10, 20, 10], [20, 40, 15], [40, 50, 20]]
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=60)
    pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=60, index=9)
    pp.create_pwl_cost(net, 0, "sgen", points)
    pp.create_pwl_cost(net, 9, "load", points)
    assert cost_of(net, "sgen 0", p_mw) == pytest.approx(cost)
    assert cost_of(net, "load 9", -p_mw) == pytest.approx(cost)
    net.pwl_cost["cp0_eur"] = [4.0, np.nan]
    assert cost_of(net, "sgen 0", p_mw) == pytest.approx(cost + 4)


def test_a_cubic_needs_to_be_convex_only_within_its_limits():
    net = ring()
    net.poly_cost["cp3_eur_per_mw3"] = [np.nan, 0.001, 0]
    net.poly_cost.loc[1, "cp2_eur_per_mw2"] = -0.03
    with pytest.raises(ed.InputError, match="gen 0 is not convex"):
        problem_of(net, "none")
    net.gen.loc[0, "min_p_mw"] = 10
    assert cost_of(net, "gen 0", 20) == pytest.approx(8 - 12 + 360 + 3)
    assert pickle.loads(pickle.dumps(problem_of(net))).units.curves[1].marginal(20) == 0


def test_a_net_without_costs_minimises_generation():
    net = ring()
    net.poly_cost = net.poly_cost.iloc[:0]
    result = ed.rundispatch(net)
    assert result.cost == pytest.approx(120 + result.loss_mw)
    assert result.loss_mw < solved(net).res_line.pl_mw.sum()
    assert "no costs" in result.notes[0]


def test_a_unit_without_a_cost_is_free():
    net = ring()
    net.poly_cost = net.poly_cost.iloc[:2]
    result = ed.rundispatch(net, losses="none")
    assert net.res_gen.p_mw[1] == pytest.approx(100)
    assert "gen 1" in result.notes[0]


@pytest.mark.parametrize(("p_mw", "from_mw"), [(8, 8), (-8, -7.74)])
def test_a_dcline_keeps_its_set_point_and_its_cost_counts(p_mw, from_mw):
    net = ring()
    pp.create_dcline(net, 0, 2, p_mw, 2, 0.1, 1.02, 1.01)
    free = ed.rundispatch(net)
    add_cost(net, "dcline", 0, 3)
    result = ed.rundispatch(net)
    assert net.res_dcline.p_from_mw[0] == pytest.approx(from_mw)
    assert result.cost == pytest.approx(free.cost + 3 * from_mw)
    assert any("dcline 0" in note for note in result.notes)


def test_each_island_is_dispatched_by_itself():
    net = ring()
    pp.create_buses(net, 3, 110)
    add_line(net, 5, 6)
    pp.create_gen(net, 5, 0, slack=True, min_p_mw=0, max_p_mw=50)
    pp.create_gen(net, 7, 5, min_p_mw=0, max_p_mw=50)
    pp.create_loads(net, [6, 7], [10, 4])
    add_cost(net, "gen", 2, 100)
    result = ed.rundispatch(net, losses="none")
    assert [island.problem.load_mw.sum() for island in result.islands] == [120, 10]
    assert list(net.res_gen.p_mw[2:]) == pytest.approx([10, 0])
    np.testing.assert_allclose(net.res_bus.lam_p[5:], [100, 100, np.nan])
    assert any("4 MW of load is not supplied" in note for note in result.notes)
