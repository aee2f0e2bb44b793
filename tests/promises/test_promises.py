"""What a release has promised. The files in version-1 are never to be written again."""

import re
from pathlib import Path

import pandapower as pp
import pytest
from pandapower.control import run_control

import ed_plugin as ed
from ed_plugin.report.validation.results_file import read_rows
from ed_plugin.validating.suite import read_suite

STORED = Path(__file__).with_name("version-1")


@pytest.mark.parametrize("name", ed.__all__)
def test_every_public_name_loads_and_is_in_the_reference(name):
    reference = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert getattr(ed, name).__name__ == name
    assert re.search(rf"`{name}\b", reference)


def test_a_stored_controller_keeps_its_options_and_dispatches():
    net = pp.from_json(STORED / "net.json")
    net.gen["max_ramp_mw"] = 5.0
    run_control(net, numba=False)
    result = net.controller.object.iloc[0].result
    assert (result.method, result.losses) == ("digraph", "none")
    assert result.p_mw == pytest.approx([60, 20], abs=1e-3)


def test_a_stored_scenario_plays():
    simulation = ed.simulate(STORED / "scenario.toml")
    assert simulation.reached
    assert [period.p_mw[4] for period in simulation.periods] == pytest.approx([18, 0, 18])


def test_stored_results_serve_as_the_baseline_of_a_stored_suite():
    (row,) = read_rows(STORED / "results.json")
    (run,) = read_suite(STORED / "suite.toml", "quick").runs
    assert (row.id, row.status) == (run.id, "passed")
    assert row.rounds > 0
