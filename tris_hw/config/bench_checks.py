"""The checks of the `bench` section that span several keys."""

import inspect

from tris_hw.config.bench_schema import ReceiverLink
from tris_hw.config.document import Document
from tris_hw.config.explain import suggest
from tris_hw.config.lab_schema import LabFile
from tris_hw.config.plugins import load_plugin, plugin_names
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
    with document.checking("bench", "receiver", "driver"):
        _check_plug_in(document, settings.bench.receiver)
    with document.checking("bench", "feed", "full_scale_power"):
        if (
            settings.bench.feed.resource
            and "full_scale_power_w" in settings.bench.feed.model_fields_set
        ):
            raise InputError("is for a Pluto; a generator sets its level itself. Drop it.")
    with document.checking("bench", "turntable", "limits"):
        table = settings.bench.turntable
        if table and table.limits_rad[0] >= table.limits_rad[1]:
            raise InputError("are not in rising order. Put the lower one first.")
    check_vna(document, settings)
    check_converters(document, settings)
    with document.checking("bench"):
        if settings.bench.backend == "hardware":
            _check_addresses(document, settings)


def _check_plug_in(document: Document, receiver: ReceiverLink) -> None:
    driver = load_plugin("receiver", receiver.driver) if receiver.driver else None
    with document.checking("bench", "receiver", "options"):
        if not receiver.options:
            return
        if driver is None:
            raise InputError("are for a plug-in. Name it in 'driver', or drop them.")
        try:
            inspect.signature(driver).bind("address", **receiver.options)
        except TypeError as error:
            raise InputError(
                f"do not suit the plug-in {receiver.driver!r} ({error}). See its manual."
            ) from error
        except ValueError:  # one that is written in C may have no signature
            return


def _check_instrument(document: Document, settings: LabFile, key: str) -> None:
    with document.checking("bench", key):
        link = getattr(settings.bench, key)
        if link is None:
            return
        for name in sorted(link.model_fields_set & {*_VISA_ONLY, "timeout_s"}):
            with document.checking("bench", key, name.removesuffix("_s")):
                if getattr(link, "driver", None):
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
            if getattr(link, "uri", None):
                raise InputError("has a 'uri' (a Pluto) and a 'resource' (VISA). Keep one.")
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
            raise InputError("has no address. Give a Pluto's 'uri' or an analyser's 'resource'.")
    with document.checking("bench", "feed"):
        receiver, feed = settings.bench.receiver, settings.bench.feed
        if (receiver.resource or receiver.driver) and not (feed.uri or feed.resource):
            raise InputError(
                "has no address, and this receiver cannot feed the horn. "
                "Give a Pluto's 'uri' or a generator's 'resource'."
            )
    with document.checking("feed", "max_power"):
        most_w = settings.bench.feed.full_scale_power_w * settings.bench.feed.path_gain
        most_w *= settings.bench.feed.converter.gain if settings.bench.feed.converter else 1.0
        if not settings.bench.feed.resource and settings.feed.max_power_w > most_w * (1 + 1e-9):
            raise InputError(
                f"is more than the {to_dbm(most_w):.2f} dBm that the Pluto puts into the horn. "
                "Lower it, or correct bench.feed.full_scale_power and bench.feed.path_gain."
            )
