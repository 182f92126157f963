"""The checks of the `bench` section that span several keys."""

from tris_hw.config.bench_schema import BenchSection, Radio, Scatterer
from tris_hw.config.document import Document
from tris_hw.config.drivers import DEFAULT_RADIO, feed_radio, is_plug_in, radio_driver
from tris_hw.config.explain import suggest
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.plugins import plugin_names
from tris_hw.config.vna_checks import check_converters, check_vna
from tris_hw.errors import InputError
from tris_hw.instruments import dialects
from tris_hw.model.decibels import to_dbm

_KINDS = {
    "receiver": "analyser",
    "feed": "generator",
    "vna": "network analyser",
    "turntable": "turntable",
    "supply": "supply",
}
_VISA_ONLY = ("read_termination", "write_termination", "baud", "delay_s")


def check_bench(document: Document, settings: LabFile) -> None:
    with document.checking("bench", "backend"):
        backend, backends = settings.bench.backend, ["hardware", *plugin_names("backend")]
        if backend not in backends:
            raise InputError(f"{backend!r} is not known. {suggest(backend, backends)}")
    for key in _KINDS:
        _check_instrument(document, settings, key)
    for role in ("receiver", "feed"):
        with document.checking("bench", role):
            _check_driver(document, settings.bench, role)
    with document.checking("bench", "feed", "full_scale_power"):
        if (
            settings.bench.feed.resource
            and "full_scale_power_w" in settings.bench.feed.model_fields_set
        ):
            raise InputError("is for an SDR; a generator sets its level itself. Drop it.")
    with document.checking("bench", "turntable", "limits"):
        table = settings.bench.turntable
        if table and table.limits_rad[0] >= table.limits_rad[1]:
            raise InputError("are not in rising order. Put the lower one first.")
    with document.checking("bench", "scatterers"):
        for at, scatterer in enumerate(settings.bench.scatterers):
            with document.checking("bench", "scatterers", at, "path"):
                _check_path(scatterer)
    check_vna(document, settings)
    check_converters(document, settings)
    with document.checking("bench"):
        if settings.bench.backend == "hardware":
            _check_addresses(document, settings)


def _check_path(scatterer: Scatterer) -> None:
    times_s = [0.0, *(corner.time_s for corner in scatterer.path)]
    if times_s != sorted(set(times_s)):
        raise InputError("needs times that rise from above 0 s. Put its places in order.")
    turns = scatterer.azimuth_rate_rad_s or scatterer.elevation_rate_rad_s
    if scatterer.path and (turns or scatterer.distance_rate_m_s):
        raise InputError("takes the place of the scatterer's rates. Leave those out.")


def _check_driver(document: Document, bench: BenchSection, role: str) -> None:
    link = bench.feed if role == "feed" else bench.receiver
    with document.checking("bench", role, "driver"):
        if link.driver and role == "feed" and bench.one_radio:
            if link.driver != (bench.receiver.driver or DEFAULT_RADIO) or link.options:
                raise InputError(
                    "is for a feed apart from the receiver. Give it a 'uri' of its own, or set "
                    "the driver and its options under bench.receiver."
                )
            return
        driver = radio_driver(link.driver) if link.driver else None
        with document.checking("bench", role, "options"):
            if link.options and driver is None:
                raise InputError("are for a plug-in. Name it in 'driver', or drop them.")
            if link.options and driver:
                driver.check_options(link.options)
        with document.checking("bench", role):
            if driver and driver.built_in and link.resource:
                raise InputError(f"has a VISA 'resource', but {driver.name} takes a 'uri'.")


def _check_instrument(document: Document, settings: LabFile, key: str) -> None:
    with document.checking("bench", key):
        link = getattr(settings.bench, key)
        if link is None:
            return
        for name in sorted(link.model_fields_set & {*_VISA_ONLY, "timeout_s"}):
            with document.checking("bench", key, name.removesuffix("_s")):
                if isinstance(link, Radio) and is_plug_in(link.driver):
                    raise InputError("does not reach a plug-in. Give it 'options' instead.")
                if name in _VISA_ONLY and not link.resource:
                    raise InputError("needs a VISA 'resource'. Add one, or drop this.")
                if name == "baud" and not link.resource.upper().startswith("ASRL"):
                    raise InputError("is for a serial resource, such as ASRL3::INSTR. Drop it.")
        if not link.resource and key != "vna":  # the simulator has one of each vendor
            if link.vendor != "generic" or link.commands:
                raise InputError("'vendor' and 'commands' need a VISA 'resource'. Add it.")
            return
        with document.checking("bench", key):
            if isinstance(link, Radio) and link.uri:
                raise InputError("has a 'uri' (an SDR) and a 'resource' (VISA). Keep one.")
        with document.checking("bench", key, "vendor"):
            dialects.resolve(_KINDS[key], link.vendor)
        if link.vendor in dialects.DIALECTS[_KINDS[key]]:
            for name, template in link.commands.items():
                with document.checking("bench", key, "commands", name):
                    dialects.resolve(_KINDS[key], link.vendor, {name: template})


def _check_addresses(document: Document, settings: LabFile) -> None:
    with document.checking("bench", "controller"):
        if not settings.bench.controller:
            raise InputError("is missing. Add it, as {port: /dev/ttyUSB1} or {port: COM4}.")
    if settings.bench.vna:
        with document.checking("bench", "vna"):
            if not settings.bench.vna.resource:
                raise InputError("has no address. Give its VISA 'resource'.")
        return
    with document.checking("bench", "receiver"):
        if not (settings.bench.receiver.uri or settings.bench.receiver.resource):
            raise InputError("has no address. Give an SDR's 'uri' or an analyser's 'resource'.")
    with document.checking("bench", "feed"):
        receiver, feed = settings.bench.receiver, settings.bench.feed
        if (receiver.resource or is_plug_in(receiver.driver)) and not (feed.uri or feed.resource):
            raise InputError(
                "has no address, and this receiver cannot feed the horn. "
                "Give an SDR's 'uri' or a generator's 'resource'."
            )
        radio, measured = feed_radio(settings.bench), "full_scale_power_w" in feed.model_fields_set
        if radio and radio.built_in and radio.name != DEFAULT_RADIO and not measured:
            raise InputError(
                "has no full_scale_power, on which the power limit rests. Measure it, as "
                "docs/instruments.md describes, and add it."
            )
    with document.checking("feed", "max_power"):
        most_w = settings.bench.feed.full_scale_power_w * settings.bench.feed.path_gain
        most_w *= settings.bench.feed.converter.gain if settings.bench.feed.converter else 1.0
        if not settings.bench.feed.resource and settings.feed.max_power_w > most_w * (1 + 1e-9):
            raise InputError(
                f"is more than the {to_dbm(most_w):.2f} dBm that the radio puts into the horn. "
                "Lower it, or correct bench.feed.full_scale_power and bench.feed.path_gain."
            )
