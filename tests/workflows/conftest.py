import copy
from functools import cache

import pytest

import ed_plugin as ed

_loaded = cache(ed.load_case)


@pytest.fixture
def case():
    """Gives a fresh copy of a named case."""
    return lambda name: copy.deepcopy(_loaded(name))
