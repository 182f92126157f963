"""The table of what is required, predicted and measured."""

from dataclasses import dataclass

from tris_hw.planning.performance import Performance, Uncertainty
from tris_hw.planning.verdict import Required
from tris_hw.report.chart import TextTable
from tris_hw.results.base import number


@dataclass(frozen=True)
class Row:
    label: str
    required: float | None
    predicted: float | None
    measured: float | None = None
    sigma: float | None = None
    is_ceiling: bool = False


def figure_rows(
    required: Required,
    predicted: Performance,
    measured: Performance | None = None,
    sigmas: Uncertainty | None = None,
) -> list[Row]:
    users = range(len(predicted.user_sinr_db))
    nothing: list[float | None] = [None for _ in users]
    measured = measured or Performance(None, nothing, nothing, None, None)
    sigmas = sigmas or Uncertainty(None, nothing)

    def total(name: str, kind: str, limit_dbm: float | None) -> list[Row]:
        levels = predicted.power_dbm[name], measured.power_dbm.get(name), sigmas.power_db.get(name)
        found = [Row(f"{name} {kind} (dBm)", limit_dbm, *levels, is_ceiling=kind == "power")]
        if (worst_dbm := predicted.sector_worst_dbm.get(name)) is not None:
            label = f"{name}, worst of sector (dBm)"
            read = measured.sector_worst_dbm.get(name), sigmas.sector_worst_db.get(name)
            found.append(Row(label, limit_dbm, worst_dbm, *read, is_ceiling=kind == "power"))
        return found

    rows: list[Row] = []
    for kind, limits in (("gain", required.min_power_dbm), ("power", required.max_power_dbm)):
        for name, limit_dbm in limits.items():
            rows += total(name, kind, limit_dbm)
    if required.max_harmonic_db is not None:
        harmonics = required.max_harmonic_db, predicted.harmonic_db, measured.harmonic_db
        rows.append(Row("other harmonics (dB)", *harmonics, is_ceiling=True))
    for k in users:
        sinr = required.user_sinr_db[k], predicted.user_sinr_db[k], measured.user_sinr_db[k]
        rate = required.user_rate[k], predicted.user_rate[k], measured.user_rate[k]
        rows.append(Row(f"user {k + 1} SINR (dB)", *sinr, sigmas.user_sinr_db[k]))
        rows.append(Row(f"user {k + 1} rate (bit/s/Hz)", *rate))
    if users:
        rows.append(Row("EE, the paper's (bit/J/Hz)", None, predicted.paper_energy_efficiency))
        as_built = predicted.energy_efficiency, measured.energy_efficiency
        rows.append(Row("EE as built (bit/J/Hz)", None, *as_built))
    return rows


def figures_table(rows: list[Row], measured_label: str | None = None) -> TextTable:
    """Tabulate the figures. Without a `measured_label`, the column of measurements is left out."""
    cells = [
        [
            row.label,
            ("<= " if row.is_ceiling else "") + number(row.required),
            number(row.predicted),
            number(row.measured)
            + ("" if row.sigma is None else f" +/- {max(row.sigma, 0.01):.2f}"),
        ]
        for row in rows
    ]
    header = ["", "required", "predicted", *([measured_label] if measured_label else [])]
    return TextTable(header, [row[: len(header)] for row in cells])
