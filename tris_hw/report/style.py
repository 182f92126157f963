"""One look for every figure. No pyplot, so no window opens and no global state changes."""

import io
from typing import Any

import matplotlib.figure
from matplotlib.backends.backend_agg import FigureCanvasAgg

from tris_hw.report.fonts import fit_fonts

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")

_DPI = 110


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)

    def draw(self, renderer: Any) -> None:
        fit_fonts(self)
        super().draw(renderer)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def new_figure(
    title: str,
    panels: int = 1,
    height_in: float = 4.0,
    right_in: float = 0.25,
    *,
    rows: int = 1,
    top_in: float | None = None,
) -> tuple[Figure, list[Any]]:
    """Rows of panels. The margins are fixed, since fitting them draws the figure twice."""
    width_in = 9.0
    figure = Figure(figsize=(width_in, height_in), dpi=_DPI)
    margins = {
        "left": 0.8 / width_in,
        "right": 1 - right_in / width_in,
        "bottom": 0.55 / height_in,
        "top": 1 - (top_in or (0.45 if panels == 1 else 0.7)) / height_in,
        "wspace": 0.32,
        "hspace": 0.32,
    }
    axes = list(figure.subplots(rows, panels, squeeze=False, gridspec_kw=margins).flat)
    figure.suptitle(title, y=1 - 0.1 / height_in, fontsize=11, parse_math=False)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def png_bytes(figure: matplotlib.figure.Figure) -> bytes:
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer)  # type: ignore[no-untyped-call]
    return buffer.getvalue()
