"""The look that all figures share."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecast.escaping import printable

# Okabe and Ito's colours, then some of Tol's: each can be told from the others with any common colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#44AA99")
INK = "#1c2430"
_WIDTH = 4.6
"""Inches. Any wider, and the labels are too small on a phone or in one column of a paper."""
_LEGEND_LETTERS = 68
_FIXED = {
    "guided": "#0072B2",
    "planned": "#009E73",
    "hybrid": "#56B4E9",
    "lru": "#D55E00",
    "s3fifo": "#E69F00",
    "sieve": "#CC79A7",
    "arc": "#882255",
    "gdsf": "#999933",
    "lfu": "#332288",
    "belady": "#000000",
    "oracle": "#777777",
}


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each name. The usual policies have the same in every report; a hashed rule shares its rule's."""
    roots = {name: name.removesuffix("_hashed") for name in names}
    chosen = {root: _FIXED[root] for root in roots.values() if root in _FIXED}
    spare = [colour for colour in PALETTE if colour not in chosen.values()] or list(PALETTE)
    others = dict.fromkeys(root for root in roots.values() if root not in chosen)
    chosen |= {root: spare[place % len(spare)] for place, root in enumerate(others)}
    return {name: chosen[root] for name, root in roots.items()}


def canvas(xlabel: str, ylabel: str, height: float = 3.1) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6eaee")
    axes.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure) -> None:
    """Above the axes, in as many columns as fit."""
    lengths = [len(label) + 6 for label in figure.axes[0].get_legend_handles_labels()[1]]
    columns = len(lengths) if sum(lengths) <= _LEGEND_LETTERS else _LEGEND_LETTERS // max(lengths)
    spacing = {"columnspacing": 1, "handlelength": 1.6, "handletextpad": 0.5}
    figure.legend(loc="outside upper center", ncols=max(columns, 1), frameon=False, fontsize="small", **spacing)


def literal(text: str, longest: int = 40) -> str:
    """A user's text for a label: printable, short, and never read as a formula."""
    text = printable(text, None)
    return (text if len(text) <= longest else "…" + text[1 - longest :]).replace("$", r"\$")
