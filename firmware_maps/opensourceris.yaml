# github.com/mheinri/OpenSourceRIS. The states are read from the plot in Heinrichs, Sezgin and
# Kronberger, ISAP 2023; that reading ends at 5.8 GHz, though the board works up to 5.875 GHz.
version: 1
name: opensourceris
description: OpenSourceRIS. 16 x 16 units, 1 bit, reflective, one static pattern.
controller: opensourceris
reflective: true

grid:
  columns: 16
  rows: 16
  pitch: {horizontal: 20 mm, vertical: 13 mm}

states:
  - name: "off"
    code: 0
    transmission:
      - {frequency: 5.15 GHz, gain: -1.75 dB, phase: -58 deg}
      - {frequency: 5.30 GHz, gain: -2.37 dB, phase: -82 deg}
      - {frequency: 5.53 GHz, gain: -5.11 dB, phase: -170 deg}
      - {frequency: 5.80 GHz, gain: -2.56 dB, phase: 90 deg}
  - name: "on"
    code: 1
    transmission:
      - {frequency: 5.15 GHz, gain: -4.78 dB, phase: 47 deg}
      - {frequency: 5.30 GHz, gain: -2.70 dB, phase: 27 deg}
      - {frequency: 5.53 GHz, gain: -1.82 dB, phase: 9 deg}
      - {frequency: 5.80 GHz, gain: -2.52 dB, phase: -10 deg}
safe_state: "off"

wiring:                       # the pattern is one 256-bit number, whose top bit is the top-left unit
  layout: raster
  along: rows
  start: bottom-right
  lanes: 1
  bits_per_lane: 256

limits:
  max_slot_rate: 160 Hz
  min_dwell: 6.25 ms
  memory_slots: 1
