"""How a result shows in a terminal and in a notebook."""

from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ed_plugin.model.result import Result

_MOST_ROWS = 20
_NUMBERS: dict[str, Any] = {"float_format": "{:z,.2f}".format, "max_rows": _MOST_ROWS}


def as_text(result: "Result") -> str:
    figures = (f"  {label:<8}{value}" for label, value in _figures(result).items())
    parts = ["\n".join([_title(result), *figures])]
    parts += [table.to_string(**_NUMBERS) for table in _tables(result)]
    parts += [f"Note: {note}" for note in result.notes]
    return "\n\n".join(parts)


def as_html(result: "Result") -> str:
    figures = "".join(
        f'<tr><th>{label}</th><td style="text-align: left">{escape(value)}</td></tr>'
        for label, value in _figures(result).items()
    )
    parts = [f"<p><strong>{escape(_title(result))}</strong></p>", f"<table>{figures}</table>"]
    parts += [table.to_html(**_NUMBERS, border=0) for table in _tables(result)]
    parts += [f"<p>Note: {escape(note)}</p>" for note in result.notes]
    # The classes keep a notebook from reading a name with two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def subject_of(result: "Result") -> str:
    islands = result.islands
    return islands[0].problem.name if len(islands) == 1 else f"{len(islands)} islands"


def _title(result: "Result") -> str:
    return f"Dispatch of {subject_of(result)}: method {result.method}, losses {result.losses}"


def _figures(result: "Result") -> dict[str, str]:
    agents, links, diameter = result.graph
    return {
        "Cost": f"{result.cost:z,.2f} per hour",
        "Price": f"{result.price:z,.4f} per MWh",
        "Load": f"{result.load_mw:z,.2f} MW",
        "Losses": f"{result.loss_mw:z,.2f} MW",
        "Rounds": f"{result.rounds:,}, with {result.messages:,} messages",
        "Agents": f"{agents:,}, with {links:,} links and a diameter of {diameter:,}",
    }


def _tables(result: "Result") -> list[Any]:
    units = result.units if len(result.islands) > 1 else result.units.drop(columns="island")
    tables = [units, result.binding_branches] if result.binding else [units]
    return [table.rename_axis(None) for table in tables]
