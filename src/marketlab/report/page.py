"""write_report: a study as one HTML file."""

import os
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import SpecificationError
from marketlab.io.atomic import replacing
from marketlab.report import contents, figures

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff;
  max-width: 56rem; margin: 2.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.9rem; line-height: 1.2; }
h2 { font-size: 1.35rem; margin-top: 2.5rem; border-bottom: 1px solid #d0d7de; }
h3 { font-size: 1.05rem; margin: 2rem 0 0.3rem; }
a { color: #0072b2; }
nav ul { padding: 0; list-style: none; display: flex; flex-wrap: wrap; gap: 0.2rem 1.5rem; }
div:has(> table) { overflow-x: auto; margin: 1.3rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums;
  border-bottom: 2px solid; }
caption { text-align: left; font-weight: 600; padding-bottom: 0.3rem; white-space: nowrap; }
thead { border-top: 2px solid; border-bottom: 1px solid; vertical-align: bottom; }
th, td { padding: 0.2rem 0.7rem; text-align: right; }
td { white-space: nowrap; }
tbody th { font-weight: normal; white-space: nowrap; }
table ~ p { margin: 0.3rem 0; line-height: 1.3; }
small, figcaption, footer { color: #57606a; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
.cautions { background: #fff6e5; border-left: 4px solid #e69f00; padding: 0.7rem 1rem 0.7rem 2rem; }
footer { margin-top: 3rem; font-size: 0.85rem; }
@media print { nav { display: none; } table, figure { break-inside: avoid; } }
"""
# The page needs nothing from outside, so the browser is told to load and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(path: str | os.PathLike[str], *results: Any, title: str = "Report") -> None:
    """Write a study as one HTML file, which needs no other file and no network.

    It lists the results' warnings, shows each one's summary and figures, and ends with the
    assumptions: the data, demand, supply and policy that they rest on.

    Args:
        path: Ends in `.html`. A file that is there is replaced.
        *results: In the order to show them: results, summaries, a `Table` or DataFrame,
            matplotlib figures or axes, and paragraphs of plain text.
        title: The heading of the page.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "b"], prices=10, shares=[0.2, 0.3])
        >>> demand = ml.Logit(ml.Market.from_frame(pd.DataFrame(rows)), -0.5)
        >>> ml.write_report("study.html", "Two firms, logit demand.", demand, title="A duopoly")
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (
        ".html",
        ".htm",
    ):
        raise SpecificationError('The first argument names an HTML file, such as "study.html".')
    if not results:
        raise SpecificationError("A report needs at least one result, given after the path.")
    with replacing(path) as draft:
        draft.write_text(
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{escape(str(title))}</title><style>{_STYLE}</style></head>\n"
            f"<body><h1>{escape(str(title))}</h1>\n{_body(results)}\n"
            f"<footer>Made with marketlab {version('marketlab-econ')}.</footer></body></html>\n",
            encoding="utf-8",
        )


def _body(results: tuple[Any, ...]) -> str:
    """Each result or summary opens a numbered section, and anything else joins the one before."""
    opening: list[str] = []
    sections: list[tuple[str, list[str]]] = []
    numbered: list[tuple[int, Summarised]] = []
    for item in results:
        if not isinstance(item, Summarised | Summary):
            (sections[-1][1] if sections else opening).append(_insert(item))
            continue
        summary = item if isinstance(item, Summary) else item.summary()
        heading = f"{len(sections) + 1}. {summary._title}"
        sections.append((heading, [summary._html_body(), *figures.images(item)]))
        if isinstance(item, Summarised):
            numbered.append((len(sections), item))
    if numbered:
        sections.insert(0, ("Warnings", [_warnings(numbered)]))
    if assumptions := _assumptions(numbered):
        sections.append(("Assumptions", assumptions))
    links = "".join(
        f'<li><a href="#part-{k}">{escape(heading)}</a></li>'
        for k, (heading, _) in enumerate(sections)
    )
    lines = [*opening, links and f"<nav><ul>{links}</ul></nav>"]
    for k, (heading, parts) in enumerate(sections):
        lines += [f'<section id="part-{k}"><h2>{escape(heading)}</h2>', *parts, "</section>"]
    return "\n".join(lines)


def _insert(item: Any) -> str:
    if isinstance(item, str):
        return f"<p>{escape(item)}</p>"
    if isinstance(item, pd.DataFrame | pd.Series | xr.DataArray):
        item = Table("", item)
    if isinstance(item, Table):
        return item._repr_html_()
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if isinstance(item, Axes | Figure):
        return figures.image(item.figure.figure)
    raise SpecificationError(
        f"A report shows results, tables, figures and text, not a {type(item).__name__}. "
        "Give each as an argument of its own."
    )


def _warnings(numbered: list[tuple[int, Summarised]]) -> str:
    items = "".join(
        f"<li>Section {number}. {escape(text)}</li>"
        for number, result in numbered
        for text in result.warnings
    )
    if not items:
        return "<p>None to list. Notes on the data and the estimates are beside their tables.</p>"
    return f'<ul class="cautions">{items}</ul>'


def _assumptions(numbered: list[tuple[int, Summarised]]) -> list[str]:
    """Each earlier step once, with the sections that rest on it."""
    shown = {id(result): number for number, result in numbered}
    steps: dict[int, tuple[str, Summarised, dict[str, None]]] = {}
    for number, result in numbered:
        for role, member, step in contents.foundations(result):
            users = steps.setdefault(id(step), (role, step, {}))[2]
            users[f"section {number}" + (member and f" ({member})")] = None
    parts = []
    for key, (role, step, users) in steps.items():
        summary = step.summary()
        heading = summary._title if summary._title.startswith(role) else f"{role}: {summary._title}"
        parts += [
            f"<h3>{escape(heading)}</h3>",
            f"<p><small>Used in {escape(', '.join(users))}.</small></p>",
            f"<p>See section {shown[key]}.</p>" if key in shown else summary._html_body(),
        ]
    return parts
