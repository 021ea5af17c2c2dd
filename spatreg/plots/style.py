"""What the figures share."""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, RED, GREY = "#2166ac", "#b2182b", "#8c8c8c"


def literal(text: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def figure(given: Figure | None, width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained") if given is None else given


def axes(given: Axes | None, width: float, height: float) -> Axes:
    return figure(None, width, height).add_subplot() if given is None else given


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
