"""A run's result in lines and tables, the same for the terminal and the HTML page."""

from collections.abc import Callable, Mapping
from typing import Any

from tris_hw.report.page import TextTable

Result = Mapping[str, Any]
Parts = list[str | TextTable]

SIMULATED = "Simulated: no figure here was measured on hardware."


def summary(command: str, result: Result) -> Parts:
    """Empty for a command that has no summary here."""
    return _SUMMARIES[command](result) if command in _SUMMARIES else []


def warnings(result: Result) -> list[str]:
    return [f"Warning: {warning}" for warning in result.get("warnings", [])]


def measured_label(simulated: bool) -> str:
    return "measured (simulated)" if simulated else "measured"


def _number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def _deploy(result: Result) -> Parts:
    columns = [result[name] for name in ("required", "predicted", "measured")]
    sigmas = result["uncertainty"]

    def row(label: str, key: str, user: int | None = None, sigma: float | None = None) -> list[str]:
        values = [column.get(key) if user is None else column[key][user] for column in columns]
        spread = "" if sigma is None else f" +/- {max(sigma, 0.01):.2f}"
        return [label, *map(_number, values[:2]), _number(values[2]) + spread]

    rows = []
    if result["predicted"]["target_gain_dbm"] is not None:
        rows.append(row("target gain (dBm)", "target_gain_dbm", sigma=sigmas["target_gain_db"]))
    for k, sigma in enumerate(sigmas["user_sinr_db"]):
        rows.append(row(f"user {k + 1} SINR (dB)", "user_sinr_db", k, sigma))
        rows.append(row(f"user {k + 1} rate (bit/s/Hz)", "user_rate", k))
    if sigmas["user_sinr_db"]:
        rows.append(row("EE, the paper's (bit/J/Hz)", "paper_energy_efficiency"))
        rows.append(row("EE as built (bit/J/Hz)", "energy_efficiency"))
    header = ["", "required", "predicted", measured_label(result["simulated"])]
    feed = f"Feed power: {_number(result['feed_power_dbm'])} dBm."
    return [TextTable(header, rows), f"{_verdict(result)} {feed}"]


def _verdict(result: Result) -> str:
    if result["dry_run"]:
        return "Dry run: no device was touched, and nothing was measured."
    if result["missed"]:
        return f"Requirements MISSED: {', '.join(result['missed'])}."
    if not result["requirements_met"]:
        return "Requirements not confirmed."
    return f"Requirements met, to a tolerance of {result['required']['tolerance_db']:.3g} dB."


def _calibrate(result: Result) -> Parts:
    rows = [
        ["unit phase error, rms", f"{result['phase_error_rms_deg']:.1f} deg"],
        ["unit gain error, rms", f"{result['gain_error_rms_db']:.2f} dB"],
        ["mean gain over the model", f"{result['gain_error_mean_db']:z.2f} dB"],
        ["stuck units", _units(result["stuck_units"])],
        ["miswired units", _units(result["miswired_units"])],
    ]
    rows += [
        [f"error radius at {place['name']}", f"{100 * place['relative_radius']:.1f} %"]
        for place in result["places"]
    ]
    return [TextTable(["", measured_label(result["simulated"])], rows)]


def _units(units: list[int]) -> str:
    return ", ".join(map(str, units)) or "none"


def _pattern(result: Result) -> Parts:
    figures = {
        "peak_deg": "peak at (deg)",
        "peak_db": "peak (dBm)",
        "beamwidth_deg": "width (deg)",
        "sidelobe_db": "sidelobe (dB)",
        "null_depth_db": "null (dB)",
    }
    rows = [
        [trace if source == "predicted" else "", source]
        + [_number(both[source][key], 1) for key in figures]
        for trace, both in result["traces"].items()
        for source in ("predicted", "measured")
    ]
    parts: Parts = [TextTable(["", "", *figures.values()], rows)]
    if not result["absolute_power"]:
        parts.append("The receiver's power is not calibrated: measured peaks are in relative dB.")
    return parts


def _link(result: Result) -> Parts:
    scores = zip(result["predicted_evm_db"], result["evm_db"], result["bit_errors"], strict=True)
    rows = [
        [
            f"user {k}",
            _number(predicted),
            _number(evm),
            "-" if errors is None else f"{errors} of {result['bits']}",
        ]
        for k, (predicted, evm, errors) in enumerate(scores, 1)
    ]
    name = {"qpsk": "QPSK", "16qam": "16-QAM"}[result["modulation"]]
    return [
        TextTable(["", "predicted EVM (dB)", "measured EVM (dB)", "bit errors"], rows),
        f"{name} at {result['symbol_rate_hz']:,.0f} symbols a second.",
    ]


def _reference(result: Result) -> Parts:
    return [
        f"Set bench.receiver.power_offset to {result['power_offset_db']:z.2f} dB. Noise adds "
        f"{result['sigma_db']:.2f} dB to the uncertainty of the stated power."
    ]


def _walk(result: Result) -> Parts:
    if result["silent_units"] is None:
        return [f"{result['pins']} pins were shown. Nothing was measured."]
    rows = [
        ["pins tried", str(result["pins"])],
        ["silent units", _units(result["silent_units"])],
        ["units too faint to judge", _units(result["faint_units"])],
    ]
    return [TextTable(["", measured_label(result["simulated"])], rows)]


def _compile(result: Result) -> Parts:
    rows = [
        ["slots", f"{result['slots']:,}"],
        ["slots a second", f"{result['slot_rate_hz']:,.0f}"],
        ["slots a period", str(result["period_slots"])],
        ["repeats of each period", str(result["repeats"])],
        ["feed power to use", f"{_number(result['feed_power_dbm'])} dBm"],
        ["files", ", ".join(result["files"])],
    ]
    return [TextTable(["table for", result["map"]], rows)]


_SUMMARIES: dict[str, Callable[[Result], Parts]] = {
    "deploy": _deploy,
    "calibrate": _calibrate,
    "compile": _compile,
    "measure pattern": _pattern,
    "measure link": _link,
    "measure reference": _reference,
    "measure units": _walk,
}
