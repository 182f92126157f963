version: 1
name: explicit
reflective: true
grid: {columns: 2, rows: 1, pitch: {horizontal: 40 mm, vertical: 30 mm}}
states:
  - {name: left, code: 0b01, touchstone: ../states/off.s2p}
  - {name: right, code: 0b10, transmission: {gain: 0 dB, phase: 90 deg}}
safe_state: left
wiring:
  layout: explicit
  lanes: 2
  bits_per_lane: 4
  pins_per_unit: 2
  active_low: [1]
  table:
    - {unit: [1, 0], pins: [[0, 0], [1, 2]]}
    - {unit: [0, 0], pins: [[1, 3], [0, 1]]}
limits: {max_slot_rate: 1 MHz, memory_slots: 1024}
