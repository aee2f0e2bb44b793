"""Checks of a method's settings. `None` always passes: it leaves the choice to the method."""

from math import inf
from numbers import Integral, Real

from ed_plugin.model.errors import InputError
from ed_plugin.solvers.method import Method


def check_positive(method: Method, *names: str, whole: bool = False) -> None:
    for name in names:
        value = getattr(method, name)
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if value is not None and not (is_number and 0 < value < inf):
            raise InputError(
                f"The setting {name} of {method.name} is {value!r}. "
                f"Give a {'whole ' * whole}number above 0, or leave it to the method."
            )


def check_flags(method: Method, *names: str) -> None:
    for name in names:
        if not isinstance(value := getattr(method, name), bool):
            raise InputError(
                f"The setting {name} of {method.name} is {value!r}. Give True or False."
            )
