"""Figures outside pyplot, and their SVG text."""

import io

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    """A figure of that size in inches, which needs no display and is freed like any object."""
    return Figure(figsize=(width, height), layout="constrained")


def to_svg(figure: Figure) -> str:
    """The figure as an SVG document with editable text, the same on every run."""
    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ecgfeat"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def percent(share: float, _position: object = None) -> str:
    """A tick label."""
    return f"{100 * share:g}%"


def plain(text: object) -> str:
    """Text from a user's file, which matplotlib must not read as a formula."""
    return str(text).replace("$", r"\$")
