"""The case's own matrices, kept in the net for the columns that pandapower has no place for.

Only the writer reads them. They are plain tables, so that they survive pandapower's file formats.
"""

import numpy as np
import pandas as pd

from ed_plugin.grid.cases.elements import Net
from ed_plugin.grid.cases.matrices import Case
from ed_plugin.model.arrays import Floats

_MATRICES = ("bus", "gen", "branch", "gencost", "dcline")


def keep_original(net: Net, case: Case) -> None:
    """Store each matrix as `net.matpower_<name>`, in the columns of format version 2."""
    for name in _MATRICES:
        matrix = getattr(case, name)
        if len(matrix):
            columns = [f"column_{number + 1}" for number in range(matrix.shape[1])]
            net[f"matpower_{name}"] = pd.DataFrame(matrix, columns=columns, copy=True)


def original(net: Net, name: str) -> Floats:
    """A matrix as it was read. It has no rows if the net did not come from a MATPOWER case."""
    table = net.get(f"matpower_{name}")
    return np.zeros((0, 0)) if table is None else np.array(table, dtype=np.float64)
