"""Time series: a week against `runopp`, and memory over a year."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import ed_plugin as ed
from validation.benchmarks.timing import Ratio, peak_gb, seconds


def _play(case: Callable[[], Any], hours: int, run: Callable[..., object], **options: Any) -> None:
    net = case()
    level = 0.9 + 0.1 * np.sin(2 * np.pi * np.arange(hours) / 24)
    profile = pd.DataFrame(np.outer(level, net.load.p_mw), columns=net.load.index)
    ConstControl(net, "load", "p_mw", net.load.index, net.load.index, DFData(profile))
    OutputWriter(net, range(hours), output_path=None, log_variables=[("res_gen", "p_mw")])
    run_timeseries(net, range(hours), run=run, verbose=False, **options)


def measure() -> Iterator[Ratio]:
    ours = partial(_play, pn.case118, 168, ed.rundispatch)
    theirs = partial(_play, pn.case118, 168, pp.runopp, numba=False)
    peer_s = seconds(theirs)
    pairs = [(seconds(ours), peer_s) for _ in range(3)]
    yield Ratio("168 hours of case118, AC losses", "`run=pp.runopp`", 1 / 5, pairs)
    year, tenth = (peak_gb(partial(_play, pn.case14, n, ed.rundispatch)) for n in (8760, 876))
    yield Ratio("8,760 hours of case14: memory", "876 hours", 1.05, [(year, tenth)], "GB")
