"""LaTeX, Markdown and HTML. Every piece of text passes through one of the escapes here."""

import html
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple


class Grid(NamedTuple):
    """A table as text. The first row is the header, and the first `labels` columns name rows."""

    title: str
    rows: list[list[str]]
    labels: int
    notes: Sequence[str]


_GREEK = {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "tau upsilon phi chi psi omega",
    )
}
_LATEX = str.maketrans(
    {
        **{mark: "\\" + mark for mark in "&%$#_{}"},
        # At the start of a row, these would be read as options of the line break before it.
        **{mark: "{" + mark + "}" for mark in "[]*"},
        **_GREEK,
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "\N{GREEK CAPITAL LETTER DELTA}": r"$\Delta$",
        "\N{MINUS SIGN}": "$-$",
        "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
        "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    }
)
_MARKDOWN = str.maketrans(
    {mark: "\\" + mark for mark in "\\`*_[]|$~^#@"} | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_NEGATIVE = re.compile(r"-[\d,.]+(e[+-]\d+)?%?|-inf")
_ROWS_ON_A_PAGE = 36
#: The characters that fit across an article's page, at each size of type.
_SIZES = ((64, ""), (74, r"\small"), (82, r"\footnotesize"), (92, r"\scriptsize"))
#: Without these classes, a notebook sets whatever lies between two dollar signs as mathematics.
NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", unicodedata.normalize("NFC", text)).strip()


def latex(text: str) -> str:
    text = _one_line(text)
    escaped = text.translate(_LATEX)
    if _NEGATIVE.fullmatch(text):
        return "$-$" + escaped[1:]
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # Doubled, these would fuse into one mark.


def markdown(text: str) -> str:
    return _one_line(text).translate(_MARKDOWN)


def markdown_paragraph(text: str) -> str:
    """Also keep the first characters from opening a list."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+]))", r"\1\\", markdown(text))


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows)]


def _halves(text: str) -> list[str]:
    """Break a heading at the space nearest to its middle."""
    spaces = [place for place, mark in enumerate(text) if mark == " "]
    if not spaces:
        return [text]
    middle = min(spaces, key=lambda place: abs(2 * place - len(text)))
    return [text[:middle], text[middle + 1 :]]


def _latex_header(grid: Grid) -> tuple[list[str], str]:
    """The headings and the size of type. A wide table gets two-line headings, then smaller type."""
    header, *body = grid.rows

    def span(headings: list[str]) -> int:
        return sum(width + 2 for width in _widths([headings, *body]))

    if span(header) <= _SIZES[0][0]:
        return list(map(latex, header)), ""
    lines = list(map(_halves, header))
    needed = span([max(each, key=len) for each in lines])
    stacked = [
        rf"\begin{{tabular}}[b]{{@{{}}{'l' if k < grid.labels else 'r'}@{{}}}}"
        + r"\\".join(map(latex, each))
        + r"\end{tabular}"
        if len(each) > 1
        else latex(each[0])
        for k, each in enumerate(lines)
    ]
    size = next((size for room, size in _SIZES if needed <= room), _SIZES[-1][1])
    return stacked, size and size + r"\setlength{\tabcolsep}{4pt}"


def latex_table(grid: Grid) -> str:
    header, size = _latex_header(grid)
    body = [" & ".join(map(latex, row)) + r" \\" for row in grid.rows[1:]]
    columns = "l" * grid.labels + "r" * (len(header) - grid.labels)
    notes = [
        rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {latex(n)}}}" for n in grid.notes
    ]

    def tabular(rows: list[str]) -> list[str]:
        top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", " & ".join(header) + r" \\"]
        return [size, *top, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]

    title = latex(grid.title)
    if len(body) <= _ROWS_ON_A_PAGE:
        caption = title and rf"\caption{{{title}}}\smallskip"
        lines = [r"\begin{table}[htbp]", r"\centering", caption, *tabular(body), *notes]
        lines.append(r"\end{table}")
    else:
        # A float cannot break across pages, and would lose its last rows off the foot of one.
        lines = []
        for start in range(0, len(body), _ROWS_ON_A_PAGE):
            stop = start + _ROWS_ON_A_PAGE
            lines += [r"\begin{center}\begin{minipage}{\linewidth}\centering"]
            lines += [title + " (continued)" * bool(start) + r"\par\smallskip"]
            lines += [*tabular(body[start:stop]), *(notes if stop >= len(body) else ())]
            lines += [r"\end{minipage}\end{center}"]
    return "\n".join(filter(None, lines))


def markdown_table(grid: Grid) -> str:
    rows = [list(map(markdown, row)) for row in grid.rows]
    widths, left = [max(3, width) for width in _widths(rows)], grid.labels
    rule = [":".ljust(w, "-") if k < left else ":".rjust(w, "-") for k, w in enumerate(widths)]
    lines = (
        " | ".join(
            [*map(str.ljust, row[:left], widths), *map(str.rjust, row[left:], widths[left:])]
        )
        for row in (rows[0], rule, *rows[1:])
    )
    title = markdown(grid.title)
    parts = [title and f"**{title}**", "\n".join(f"| {line} |" for line in lines)]
    return "\n\n".join(filter(None, [*parts, *map(markdown_paragraph, grid.notes)]))


def html_table(grid: Grid) -> str:
    def line(row: list[str], tag: str) -> str:
        cells = (
            f'<th style="text-align:left">{cell}</th>'
            if k < grid.labels
            else f"<{tag}>{cell}</{tag}>"
            for k, cell in enumerate(map(html.escape, row))
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in grid.rows[1:])
    notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in grid.notes)
    return (
        f"<div {NO_MATHS}><table><caption>{html.escape(grid.title)}</caption>"
        f"<thead>{line(grid.rows[0], 'th')}</thead><tbody>{body}</tbody></table>{notes}</div>"
    )
