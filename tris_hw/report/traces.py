"""Pictures of sequences: received symbols, and the steps of a search."""

from collections.abc import Sequence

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
