"""A net with a profile, and the same net as it stands in one hour."""

import copy

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import ed_plugin as ed

WAYS = ("controller", "run")
LOGGED = ("cost", "price", "rounds", "power_flows")


def load_profile(net, shares):
    return {("load", "p_mw"): pd.DataFrame(np.outer(shares, net.load.p_mw), columns=net.load.index)}


def switched_off(net, table, index, hour, hours):
    states = pd.DataFrame(True, range(hours), net[table].index)
    states.loc[hour, index] = False
    return {(table, "in_service"): states}


def with_profiles(net, profiles):
    net = copy.deepcopy(net)
    for (table, column), values in profiles.items():
        ConstControl(net, table, column, values.columns, values.columns, DFData(values))
    writer = OutputWriter(net, log_variables=[("res_gen", "p_mw"), ("res_ext_grid", "p_mw")])
    for column in LOGGED:
        writer.log_variable("res_dispatch", column, index=0)
    return net


def at_hour(net, profiles, hour):
    net = copy.deepcopy(net)
    for (table, column), values in profiles.items():
        net[table].loc[values.columns, column] = values.loc[hour]
    return net


def play(net, hours, **keywords):
    """What the net's writer logs."""
    steps = range(hours) if isinstance(hours, int) else hours
    keywords = {"continue_on_divergence": True, "verbose": False, "numba": False, **keywords}
    run_timeseries(net, steps, **keywords)
    return net.output_writer.iat[0, 0].output


def play_in(way, net, profiles, hours, **options):
    net = with_profiles(net, profiles)
    if way == "run":
        return play(net, hours, run=ed.rundispatch, **options)
    ed.DispatchController(net, **options)
    return play(net, hours)


def outputs_mw(net):
    return np.concatenate([net.res_ext_grid.p_mw, net.res_gen.p_mw])


def logged_mw(log):
    return np.hstack([log["res_ext_grid.p_mw"], log["res_gen.p_mw"]])


def failed_hours(log):
    return np.flatnonzero(log["Parameters"].powerflow_failed).tolist()


def tables(net):
    frames = ((name, table) for name, table in net.items() if isinstance(table, pd.DataFrame))
    return {name: table.copy() for name, table in frames if "object" not in table}


def assert_same_tables(net, before):
    now = tables(net)
    assert now.keys() == before.keys()
    assert [name for name in before if not now[name].equals(before[name])] == []
