version: 1
name: mega
controller_board: arduino-mega
grid: {columns: 2, rows: 4, pitch: {horizontal: 40 mm, vertical: 30 mm}}
states:
  - {name: a, code: 0, transmission: {gain: -1 dB, phase: 0 deg}}
  - {name: b, code: 1, transmission: {gain: -1 dB, phase: 180 deg}}
safe_state: a
wiring: {layout: raster, lanes: 1, bits_per_lane: 8, register: 74HC595}
limits: {max_slot_rate: 20 kHz, memory_slots: 448, max_shift_clock: 1 MHz}
