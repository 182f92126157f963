"""The text protocol of iiod, as libiio 0.x speaks it over the network."""

import errno
from collections.abc import Callable
from xml.etree import ElementTree

from tris_sim.link import Connection
from tris_sim.pluto.device import ADC, DAC, PHY, SimPluto
from tris_sim.radio import MOST_SAMPLES

_DEVICE_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_CHANNEL_NAMES = {
    (PHY, "altvoltage0"): "RX_LO",
    (PHY, "altvoltage1"): "TX_LO",
    (DAC, "altvoltage0"): "TX1_I_F1",
    (DAC, "altvoltage1"): "TX1_I_F2",
    (DAC, "altvoltage2"): "TX1_Q_F1",
    (DAC, "altvoltage3"): "TX1_Q_F2",
}
_SAMPLE_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}
_CHIPS = {"stock": "ad9363a", "ad9364": "ad9364"}
# libiio validates the description against the DTD that comes with it.
_DTD = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context (device | context-attribute)*>"
    "<!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*>"
    "<!ELEMENT channel (scan-element?, attribute*)>"
    "<!ELEMENT attribute EMPTY><!ELEMENT scan-element EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED name CDATA #IMPLIED>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED>"
    "<!ATTLIST debug-attribute name CDATA #REQUIRED>]>"
)


def converse(pluto: SimPluto, connection: Connection) -> None:
    """Answer one client until it leaves; its buffers go with it."""
    try:
        while (words := connection.command().split()) != ["EXIT"]:
            connection.reply(_answer(pluto, connection, words))
    finally:
        with pluto.room.lock:
            pluto.close(connection)


def _answer(pluto: SimPluto, connection: Connection, words: list[str]) -> bytes:
    def locked(action: Callable[[], bytes | None], success: int = 0) -> bytes:
        try:
            with pluto.room.lock:
                return action() or _number(success)
        except OSError as error:
            return _number(-(error.errno or errno.EIO))
        except (ValueError, KeyError, OverflowError):
            return _number(-errno.EINVAL)

    match words:
        case ["PRINT"]:
            return _text(_describe(pluto))
        case ["VERSION"]:
            return b"0.24.trissim\n"
        case ["TIMEOUT", _]:
            return _number(0)
        case ["READ", *address] if tuple(address) in pluto.attributes:
            return locked(lambda: _text(f"{pluto.attributes[tuple(address)].read()}\0"))
        case ["READ", *_]:
            return _number(-errno.ENOENT)
        case ["WRITE", *address, size] if _is_size(size):
            value = connection.payload(int(size)).decode("ascii", "replace").rstrip("\0\n")
            return locked(lambda: pluto.write(tuple(address), value), int(size))
        case ["SET", device, "BUFFERS_COUNT", count]:
            return locked(lambda: pluto.set_kernel_buffers(device, int(count)))
        case ["OPEN", device, samples, _, *cyclic]:
            return locked(lambda: pluto.open(device, connection, int(samples), bool(cyclic)))
        case ["CLOSE", _]:
            return locked(lambda: pluto.close(connection))
        case ["READBUF", _, size] if _is_size(size):
            return locked(lambda: _samples(pluto.pull(connection, int(size))))
        case ["WRITEBUF", _, size] if _is_size(size):
            connection.reply(_number(0))
            payload = connection.payload(int(size))
            return locked(lambda: pluto.push(connection, payload), int(size))
    return _number(-errno.EINVAL)


def _is_size(word: str) -> bool:
    return word.isdecimal() and int(word) <= 4 * MOST_SAMPLES


def _number(value: int) -> bytes:
    return b"%d\n" % value


def _text(value: str) -> bytes:
    return _number(len(value)) + value.encode("ascii") + b"\n"


def _samples(data: bytes) -> bytes:
    return _number(len(data)) + b"00000003\n" + data


def _describe(pluto: SimPluto) -> str:
    add = ElementTree.SubElement
    context = ElementTree.Element("context", name="network", description="tris-sim")
    for name, value in {
        "hw_model": "Analog Devices PlutoSDR (simulated)",
        "hw_serial": "0",
        "fw_version": "tris-sim",
        "ad9361-phy,model": _CHIPS[pluto.mode],
        "tris_sim": "1",
    }.items():
        add(context, "context-attribute", name=name, value=value)
    devices = {
        key: add(context, "device", id=key, name=name) for key, name in _DEVICE_NAMES.items()
    }
    channels: dict[tuple[str, ...], ElementTree.Element] = {}
    for device, *where, name in pluto.attributes:
        if len(where) < 2:
            add(devices[device], "debug-attribute" if where else "attribute", name=name)
            continue
        direction, channel = where
        key = (device, direction, channel)
        if key not in channels:
            channels[key] = add(devices[device], "channel", id=channel, type=direction.lower())
            if (device, channel) in _CHANNEL_NAMES:
                channels[key].set("name", _CHANNEL_NAMES[device, channel])
            elif device in _SAMPLE_FORMATS:
                add(
                    channels[key], "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device]
                )
        add(channels[key], "attribute", name=name)
    return _DTD + ElementTree.tostring(context, encoding="unicode")
