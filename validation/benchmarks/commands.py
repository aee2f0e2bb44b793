"""Whole processes: the command's start, and one agent on each MPI rank."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from validation.benchmarks.timing import Ratio, paired


def _output(*words: str) -> str:
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def _on_ranks(contender: str) -> dict[str, float]:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpiexec, module = shutil.which("mpiexec", path=path), "validation.benchmarks.on_ranks"
    words = str(mpiexec), "-n", "5", sys.executable, "-m", module, contender
    found: dict[str, float] = json.loads(_output(*words))
    return found


def measure() -> Iterator[Ratio]:
    pairs = paired(
        lambda: _output(sys.executable, "-m", "ed_plugin", "--help"),
        lambda: _output(sys.executable, "-c", "import pandapower"),
        7,
    )
    yield Ratio("`ed-plugin --help`", "`import pandapower`", 1 / 5, pairs)

    theirs, ours = _on_ranks("disropt"), [_on_ranks("ed-plugin") for _ in range(3)]
    if (worst_mw := max(run["error_mw"] for run in ours)) > 1e-3:
        raise RuntimeError(f"The dispatch on ranks is {worst_mw} MW off.")
    peer = f"DISROPT, stopped at 1,000 rounds and {theirs['error_mw']:.2g} MW off"
    pairs = [(run["time_s"], theirs["time_s"]) for run in ours]
    yield Ratio("case14 to 1e-3 MW, one agent a rank", peer, 1 / 100, pairs)
