"""Pictures of sequences: received symbols, the steps of a search, and rounds of refining."""

from collections.abc import Mapping, Sequence

import numpy as np

from tris_hw.model.arrays import Complex
from tris_hw.report.style import Figure, colour, new_figure


def constellation_plot(
    title: str, names: Sequence[str], received: Complex, points: Complex
) -> Figure:
    """`received` is (symbols, users)."""
    figure, panels = new_figure(title, len(names), height_in=4.3 if len(names) < 3 else 3.4)
    reach = max(1.5, 1.05 * float(np.abs([received.real, received.imag]).max()))
    for k, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.plot(received[:, k].real, received[:, k].imag, ".", color=colour(k), markersize=3)
        axes.plot(points.real, points.imag, "+", color="#222222")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I")
        axes.set_title(name, size=10)
    panels[0].set_ylabel("Q")
    return figure


def steps_plot(title: str, step: str, quantity: str, values: Sequence[float]) -> Figure:
    figure, (axes,) = new_figure(title, height_in=2.6)
    axes.plot(range(1, len(values) + 1), values, marker=".", color=colour(0))
    axes.set(xlabel=step, ylabel=quantity)
    axes.locator_params(axis="x", integer=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    return figure


def rounds_plot(
    title: str,
    panels: Mapping[str, Mapping[str, tuple[Sequence[float | None], float | None]]],
    kept: int,
) -> Figure:
    """By quantity and then by place: the value in each round from 0, and any level to mark."""
    figure, all_axes = new_figure(title, len(panels), height_in=3.2)
    names = list(dict.fromkeys(name for curves in panels.values() for name in curves))
    for axes, (quantity, curves) in zip(all_axes, panels.items(), strict=True):
        axes.axvspan(kept - 0.2, kept + 0.2, color="#e8e8e8", linewidth=0)
        for name, (values, level) in curves.items():
            shade = colour(names.index(name))
            axes.plot(np.array(values, dtype=float), marker="o", color=shade, label=name)
            axes.set_xticks(range(len(values)))
            if level is not None:
                axes.axhline(level, color=shade, linestyle="--", linewidth=1)
        axes.set(xlabel="round", ylabel=quantity)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend(fontsize="small")
    return figure
