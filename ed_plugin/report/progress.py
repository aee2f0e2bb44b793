"""A line of progress on a terminal, for runs that turn out to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic

_PATIENCE_S = 2.0


@contextmanager
def show_progress() -> Iterator[Callable[[int, float], None]]:
    """Gives a function to call with the rounds and the error. Off a terminal it shows nothing."""
    start, status = monotonic(), None
    is_terminal = sys.stderr is not None and sys.stderr.isatty()

    def show(rounds: int, error_mw: float) -> None:
        nonlocal status
        if not is_terminal or monotonic() - start < _PATIENCE_S:
            return
        if status is None:
            from rich.console import Console

            status = stack.enter_context(Console(stderr=True).status(""))
        left = f", {error_mw:.2g} MW to go" if error_mw else ""
        status.update(f"Dispatching: round {rounds:,}{left}")

    with ExitStack() as stack:
        yield show
