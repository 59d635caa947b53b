"""Each result's own plots, as images inside the page."""

import base64
import html
import inspect
import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from marketlab.entry.estimation.result import GameEstimate
from marketlab.errors import MarketLabError
from marketlab.report.contents import members

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 150


def image(figure: "Figure", caption: str = "") -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    titles = [figure.get_suptitle(), *(ax.get_title() for ax in figure.axes)]
    described = next(filter(None, titles), "Figure").replace(r"\$", "$")
    return (
        f'<figure><img alt="{html.escape(described)}" width="{96 * figure.get_figwidth():.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'
        f"{caption and f'<figcaption>{html.escape(caption)}</figcaption>'}</figure>"
    )


def images(result: Any, caption: str = "") -> Iterator[str]:
    """Call every `plot` and `plot_*` method with its defaults."""
    if isinstance(result, GameEstimate) and not hasattr(result, "plot"):
        result = result.region
    for name in dir(type(result)):
        if name == "plot" or name.startswith("plot_"):
            try:
                yield image(_draw(getattr(result, name)), caption)
            except MarketLabError as error:
                yield f"<p><small>No figure from {name}(): {html.escape(str(error))}</small></p>"
    for label, each in members(result):
        yield from images(each, label)


def _draw(plot: Callable[..., Any]) -> "Figure":
    if "ax" in inspect.signature(plot).parameters:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7.5, 3.8), layout="constrained")
        ax = plot(ax=figure.subplots())
        figure.set_figheight(max(3.8, 1 + 0.28 * len(ax.get_yticks())))
        return figure
    import matplotlib.pyplot as plt

    # Neither a window nor a notebook should show a figure that is meant for the file.
    with plt.ioff():
        drawn: Figure = plot()
        plt.close(drawn)
    return drawn
