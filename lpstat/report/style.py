"""Colours, axes and safe text for every plot. matplotlib is imported only when one is drawn."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpstat.core.arrays import Array
from lpstat.errors import WrongTypeError
from lpstat.report.summary import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

#: A drawing that is ready, and only needs its Axes.
Paint = Callable[["Axes"], object]

# Okabe and Ito's colours stay apart under the common kinds of colour blindness.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
#: Keeps a user's text from being read as mathtext or LaTeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class Palette(NamedTuple):
    null: Any
    model: Any
    data: Any
    ink: Any
    cycle: tuple[Any, ...]

    @property
    def recommended(self) -> Any:
        """Sets the recommended model apart from the sharpened one, which has `model`."""
        return self.cycle[2] if len(self.cycle) > 2 else self.model


def palette() -> Palette:
    """Use the user's colour cycle if they set one, and otherwise a colour-blind-safe one."""
    import matplotlib as mpl
    from matplotlib.colors import to_rgba

    cycle = tuple(mpl.rcParams["axes.prop_cycle"].by_key().get("color", ()))
    if len(cycle) < 2 or mpl.rcParams["axes.prop_cycle"] == mpl.rcParamsDefault["axes.prop_cycle"]:
        cycle = _OKABE_ITO
    ink = mpl.rcParams["text.color"]
    return Palette(cycle[0], cycle[1], to_rgba(ink, 0.28), ink, cycle)


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        if not hasattr(ax, "plot") or not hasattr(ax, "set_xlabel"):
            raise WrongTypeError(
                f"ax={ax!r:.60} must be one matplotlib Axes, as from fig, ax = plt.subplots()."
            )
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(rows: int, columns: int, title: str) -> tuple["Figure", list["Axes"]]:
    """Make a figure whose size follows the user's default."""
    from matplotlib import pyplot

    width, height = pyplot.rcParams["figure.figsize"]
    size = (0.85 * width * columns, 0.82 * height * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    figure.suptitle(printable(title), **PLAIN)
    return figure, list(axes.flat)


def label(ax: "Axes", title: str, xlabel: str, ylabel: str) -> None:
    ax.set_title(printable(title), **PLAIN)
    ax.set_xlabel(printable(xlabel), **PLAIN)
    ax.set_ylabel(printable(ylabel), **PLAIN)


def legend(ax: "Axes", **options: Any) -> None:
    for text in ax.legend(**{"fontsize": "small", "frameon": False, **options}).get_texts():
        text.update(PLAIN)


def set_ticks(axis: Any, ticks: Mapping[float, str]) -> None:
    """Label positions with text, slanted if there is too much of it to fit."""
    names = [printable(text if len(text) <= 24 else text[:22] + "...") for text in ticks.values()]
    crowded = max(map(len, names), default=0) * len(names) >= 55
    side = "left" if axis.get_ticks_position() == "top" else "right"
    slant = {"rotation": 35, "ha": side, "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(list(ticks), names, **PLAIN, **slant)


def make_room(ax: "Axes", share: float = 0.2) -> None:
    """Leave space at the top for a legend."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + share * (high - low))


def whole_ticks(axis: "Axis") -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def shade(
    ax: "Axes",
    edges: Array,
    limits: tuple[Array, Array],
    colour: "ColorType",
    alpha: float,
    name: str,
) -> None:
    """Fill a band of steps."""
    ax.stairs(
        limits[1], edges, baseline=limits[0], fill=True, color=colour, alpha=alpha, lw=0, label=name
    )


def visible_steps(u: Array, margin: float = 0.005) -> Array:
    """Mark the steps on 0..1 that are not slivers at an end, which swing too widely to scale by."""
    return (np.diff(u) > 2 * margin) | (np.abs(u[1:] + u[:-1] - 1) < 1 - 2 * margin)
