"""Describe the harmonics and the bandwidth that a switching table is predicted to emit."""

from tris_hw.planning.emissions import Emissions
from tris_hw.report.chart import TextTable
from tris_hw.results.base import Parts, number


def emission_parts(found: Emissions) -> Parts:
    harmonics = found.harmonics
    wanted_dbm = next(each.lobe_dbm for each in harmonics if each.order == 1) or 0.0
    lobes_db = [None if each.lobe_dbm is None else each.lobe_dbm - wanted_dbm for each in harmonics]
    table = TextTable(
        [
            "predicted, by harmonic",
            *(f"{each.order:+d}" if each.order else "0" for each in harmonics),
        ],
        [
            ["share of the feed (%)", *(number(100 * each.feed_share, 1) for each in harmonics)],
            ["strongest lobe (dB)", *(number(level, 1) for level in lobes_db)],
            ["its azimuth (deg)", *(number(each.lobe_azimuth_deg, 0) for each in harmonics)],
            ["its elevation (deg)", *(number(each.lobe_elevation_deg, 0) for each in harmonics)],
        ],
    )
    told = f"Predicted: {100 * found.conversion_efficiency:.0f} % of the feed power leaves on +1."
    if widths_hz := found.occupied_bandwidth_hz:
        name = max(widths_hz, key=widths_hz.__getitem__)
        told += (
            f" 99 % of the power at {name} spans {widths_hz[name] / 1e6:.3g} MHz, "
            f"for {found.symbol_rate_hz / 1e3:.3g} kbaud."
        )
    return [table, told]
