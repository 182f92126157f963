"""Charts of what reaches the probe: cuts through the pattern, its map, and the harmonics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tris_hw.model.arrays import Bools, Real
from tris_hw.model.levels import levels_dbm
from tris_hw.report.chart import Axis, Chart, Colour, Label, Map, Panel, Region, Series, points

AZIMUTH, ELEVATION = Axis("azimuth", "deg"), Axis("elevation", "deg")
MAP_RANGE_DB = 35
_MOST_LABELS = 12
_MOST_PLACES = 6
_LEAST, _MOST = "least total required", "most total allowed"


def _no_points() -> Real:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Curve:
    """One trace along a cut: its smooth prediction, and the points that were measured."""

    name: str
    angles_deg: Real
    predicted_dbm: Real
    measured_deg: Real = field(default_factory=_no_points)
    measured_db: Real = field(default_factory=_no_points)
    """A level is NaN where the probe has not been."""
    expected_dbm: Real = field(default_factory=_no_points)
    """The prediction at each measured point."""
    off_cut: Bools | None = None
    """The measured points that lie at another elevation or distance than the curve."""
    absolute: bool = True
    cut: str = "azimuth"
    sigma_db: Real | None = None
    """The standard uncertainty of each measured point, where it is known."""


@dataclass(frozen=True)
class Mark:
    """A place of the scene, with any limit on the total power there."""

    name: str
    azimuth_deg: float
    elevation_deg: float
    on_cut: bool
    min_dbm: float | None = None
    max_dbm: float | None = None
    half_azimuth_deg: float = 0.0
    """A sector's limit holds this far to either side of the place."""
    half_elevation_deg: float = 0.0

    def extent_deg(self, cut: str) -> tuple[float, float]:
        """The first and the last angle of the sector, in azimuth or in elevation."""
        centre, half = getattr(self, f"{cut}_deg"), getattr(self, f"half_{cut}_deg")
        return centre - half, centre + half


def stream_curves(streams: Sequence[str], azimuth_deg: Real, powers_w: Real) -> list[Curve]:
    """Make a curve for each stream and one for their total, from (azimuths, streams) powers."""
    levels = levels_dbm(np.column_stack([powers_w, powers_w.sum(axis=1)]))
    return [Curve(name, azimuth_deg, levels[:, j]) for j, name in enumerate([*streams, "total"])]


def cut_panel(
    curves: Sequence[Curve],
    marks: Sequence[Mark] = (),
    label: str = "measured",
    colours: Sequence[Colour] = (),
    range_db: float = 50,
) -> Panel:
    """Draw measured points, which `label` names, over their predictions, with places and limits."""
    curves, label = _comparable(curves, label)
    colours = colours or ["ink" if c.name == "total" else j for j, c in enumerate(curves)]
    series = []
    for curve, colour in zip(curves, colours, strict=True):
        name, at_deg, measured = curve.name, curve.measured_deg, curve.measured_db
        line = Series(name, curve.angles_deg, curve.predicted_dbm, colour, source="predicted")
        series.append(replace(line, line="dashed") if colour == "ink" else line)
        if len(at_deg):
            sigma = curve.sigma_db
            interval = None if sigma is None else (measured - sigma, measured + sigma)
            series.append(points(name, at_deg, measured, colour, source=label, interval=interval))
        if curve.off_cut is not None and curve.off_cut.any():
            rings = np.where(curve.off_cut, curve.expected_dbm, np.nan)
            source = "predicted, for a place off this cut (*)"
            series.append(points(name, at_deg, rings, colour, source=source, marker="ring"))
    cut, angles_deg = curves[0].cut, np.concatenate([curve.angles_deg for curve in curves])
    low, high = angles_deg.min(), angles_deg.max()
    marks = [m for m in marks if m.extent_deg(cut)[0] <= high and m.extent_deg(cut)[1] >= low]
    power = _power_axis([*(s.y for s in series), [mark.min_dbm for mark in marks]], range_db)
    floor, top = np.array(power.limits, dtype=float)
    floor = min([floor, *(mark.max_dbm - 5 for mark in marks if mark.max_dbm is not None)])
    power = replace(power, limits=(floor, top))
    regions = []
    for mark in marks:
        (name, colour, limit), (first, last) = _limit(mark), mark.extent_deg(cut)
        if limit is not None and first == last:
            series.append(points(name, [first], [limit], colour, marker="dash"))
        elif limit is not None:
            series.append(Series(name, [first, last], [limit, limit], colour))
            barred = (min(floor, limit), limit) if name == _LEAST else (limit, max(top, limit))
            if mark.on_cut:  # elsewhere the limit does not bind these curves
                regions.append(Region("", (first, last), barred, colour))
    margin = max(0.01 * (high - low), 0.5)
    angle = Axis(cut, "deg", (low - margin, high + margin))
    places = sorted((getattr(m, f"{cut}_deg"), m.name + "*" * (not m.on_cut)) for m in marks)
    places = [(at_deg, name) for at_deg, name in places if low <= at_deg <= high]
    labels, rules = _place_labels(places, (high - low) / 12), [at_deg for at_deg, _ in places]
    return Panel(angle, power, series, regions=regions, labels=labels, rules=rules, height_in=3.2)


def overlay_panel(runs: Sequence[str], by_run: Mapping[str, Curve], label: str) -> Panel:
    """Draw one trace of several runs, each run in its own colour."""
    if not all(curve.absolute for curve in by_run.values()):
        label += "; relative levels are shifted to match"
    curves = [
        replace(_comparable([curve], "")[0][0], name=run, absolute=True)
        for run, curve in by_run.items()
    ]
    panel = cut_panel(curves, label=label, colours=[runs.index(run) for run in by_run])
    trace = next(iter(by_run.values())).name
    return replace(panel, y=replace(panel.y, quantity=trace), height_in=1.8)


def map_chart(trace: str, angles_deg: Real, level_dbm: Real, marks: Sequence[Mark]) -> Chart:
    """Map predicted levels (elevations, azimuths), both at `angles_deg`, with the places."""
    top = float(level_dbm.max())
    x, y = [mark.azimuth_deg for mark in marks], [mark.elevation_deg for mark in marks]
    sectors = [
        Region(name, mark.extent_deg("azimuth"), mark.extent_deg("elevation"), colour, outline=True)
        for mark in marks
        if mark.half_azimuth_deg or mark.half_elevation_deg
        for colour in [_limit(mark)[1]]
        for name in ["a mask" if colour == "most" else "a target's sector"]
    ]
    labels = [Label(mark.name, mark.azimuth_deg, mark.extent_deg("elevation")[1]) for mark in marks]
    panel = Panel(
        AZIMUTH,
        ELEVATION,
        [points("", x, y, "least", marker="plus")],
        regions=sectors,
        labels=labels if len(labels) <= _MOST_LABELS else [],
        map=Map(angles_deg, angles_deg, level_dbm, Axis("power", "dBm", (top - MAP_RANGE_DB, top))),
        height_in=3.8,
        aspect=1,
    )
    title = f"Predicted power at the probe's distance: {trace}"
    return Chart("Beam in azimuth and elevation", title, [panel])


def harmonics_panel(places: Sequence[Curve], label: str) -> Panel:
    """Each curve's angles are harmonic orders. Of many places, the first few and the last show."""
    shown, label = _comparable([*places[: min(len(places), _MOST_PLACES) - 1], places[-1]], label)
    series = []
    for at, place in enumerate(shown):
        name, x = f"at {place.name}", place.angles_deg + 0.8 * ((at + 0.5) / len(shown) - 0.5)
        series.append(points(name, x, place.predicted_dbm, at, source="predicted", marker="bar"))
        series.append(points(name, x, place.measured_db, "ink", source=label))
    harmonic = Axis("harmonic", ticks=places[0].angles_deg.tolist())
    return Panel(harmonic, _power_axis([each.y for each in series], 50), series, height_in=2.3)


def _comparable(curves: Sequence[Curve], label: str) -> tuple[list[Curve], str]:
    """Shift relative levels so that the strongest meets its prediction, and say so in the label."""
    measured = np.concatenate([curve.measured_db for curve in curves])
    expected = np.concatenate([curve.expected_dbm for curve in curves])
    if curves[0].absolute or np.isnan(measured - expected).all():
        return list(curves), label
    top = np.nanargmax(np.where(np.isnan(expected), np.nan, measured))
    shift_db = expected[top] - measured[top]
    shifted = [replace(curve, measured_db=curve.measured_db + shift_db) for curve in curves]
    return shifted, f"{label}, shifted to match"


def _power_axis(levels_dbm: Sequence[Real | list[float | None]], range_db: float) -> Axis:
    known = np.concatenate([np.array(levels, dtype=float) for levels in levels_dbm])
    top = 5 * np.ceil(np.nanmax(known, initial=-200) / 5 + 0.2)
    return Axis("power at the probe", "dBm", (top - range_db, top))


def _limit(mark: Mark) -> tuple[str, Colour, float | None]:
    return (
        (_LEAST, "least", mark.min_dbm) if mark.max_dbm is None else (_MOST, "most", mark.max_dbm)
    )


def _place_labels(places: Sequence[tuple[float, str]], apart_deg: float) -> list[Label]:
    """Label places, which come in the order of their angles. Close ones share one label."""
    groups: list[dict[str, float]] = []
    for at_deg, name in places:
        if not groups or at_deg - max(groups[-1].values()) > apart_deg:
            groups.append({})
        groups[-1][name] = at_deg
    texts = [", ".join(name.removeprefix("user " * (len(g) > 1)) for name in g) for g in groups]
    return [Label(text, sum(g.values()) / len(g)) for text, g in zip(texts, groups, strict=True)]
