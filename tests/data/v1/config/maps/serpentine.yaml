version: 1
name: serpentine
description: Three columns, with a screw where a unit would be.
controller: tris
reflective: false
grid:
  columns: 3
  rows: 2
  pitch: {horizontal: 40 mm, vertical: 30 mm}
  absent: [[1, 1]]
states:
  - name: a
    code: 1
    transmission:
      - {frequency: 3.4 GHz, gain: 0 dB, phase: 170 deg}
      - {frequency: 3.6 GHz, gain: -20 dB, phase: -170 deg}
  - {name: b, code: 0, transmission: {gain: 0 dB, phase: 0 deg}}
safe_state: b
wiring:
  layout: serpentine
  along: rows
  start: top-left
  absent_keep_bits: true
  lanes: 1
  bits_per_lane: 8
  active_low: [0]
limits: {max_slot_rate: 2 MHz, min_dwell: 1 us, memory_slots: 2048}
