"""What a network analyser's last user may leave, as the commands that they sent."""

_SWEEP = {"segment sweep": "SENS1:SWE:TYPE SEGM", "power sweep": "SENS1:SWE:TYPE POW"}
_KEYSIGHT = _SWEEP | {
    "power slope": "SOUR1:POW:SLOP 1.5;:SOUR1:POW:SLOP:STAT ON",
    "fixture simulator": "CALC1:FSIM:STAT ON",
    "port extension": "SENS1:CORR:EXT ON",
}
_ENA = _KEYSIGHT | {
    "second channel": "INIT2:CONT ON",
    "ninth channel": "INIT9:CONT ON",
    "channel armed once": "INIT2",
    "uncoupled ports": "SOUR1:POW:PORT:COUP OFF;:SOUR1:POW:PORT1 8",
    "power calibration": "SOUR1:POW:PORT1:CORR ON",
    "frequency offset": "SENS1:OFFS ON",
    "point trigger": "TRIG:POIN ON",
}
LEFTOVERS = {
    "generic": _ENA,
    "copper-mountain": _ENA | {"point delay": "SENS1:SWE:POIN:TIME 0.3"},
    "keysight": _KEYSIGHT
    | {
        "second channel": "SENS2:SWE:MODE CONT",
        "power calibration": "SOUR1:POW1:CORR ON",
        "power offset": "SOUR1:POW1:CORR:OFFS -10",
        "fixed attenuator": "SOUR1:POW1:ATT:AUTO OFF",
        "open loop": "SOUR1:POW1:ALC OPEN",
        "receiver levelling": "SOUR1:POW1:ALC:REC ON",
        "port 1 off": "SOUR1:POW1:MODE OFF",
        "port 2 on": "SOUR1:POW2:MODE ON",
        "frequency offset": "SENS1:FOM ON",
        "pulsed measurement": "SENS1:SWE:PULS:MODE STD",
        "pulse modulator": "SOUR1:PULS1:MOD ON",
    },
    "rohde-schwarz": _SWEEP
    | {
        "power slope": "SOUR1:POW1:SLOP 1.5",
        "second channel": "CONF:CHAN2:MEAS ON",
        "first channel off": "CONF:CHAN1:MEAS OFF",
        "power calibration": "SOUR1:POW1:CORR:STAT ON",
        "power offset": "SOUR1:POW1:OFFS 6,CPAD",
        "fixed level": "SOUR1:POW1:OFFS 8,ONLY",
        "fixed level of 0 dBm": "SOUR1:POW1:OFFS 0,ONLY",
        "port 1 off": "SOUR1:POW1:STAT OFF",
        "port 2 on": "SOUR1:POW2:PERM ON",
        "port 1 converted": "SOUR1:FREQ1:CONV:ARB:IFR 1,2,0,SWE",
        "port 2 converted": "SOUR1:FREQ2:CONV:ARB:IFR 1,1,1E7,SWE",
        "mixer mode": "SENS1:FREQ:CONV MIX",
    },
}
"""For each dialect, the command that leaves each setting."""

REFUSED = {"power calibration", "power offset", "fixed level", "fixed level of 0 dBm"}
"""A run may refuse these. It must put every other one right."""
