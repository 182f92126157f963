# A reference design, not a product: no such board has been built, and its states are assumed.
version: 1
name: tris-16x16-1bit
description: Reference design, not a product. 16 x 16 units, 1 bit, for 3.5 GHz.

grid:
  columns: 16
  rows: 16
  pitch: {horizontal: 42.83 mm, vertical: 42.83 mm}   # half a wavelength at 3.5 GHz

states:
  - {name: deg0, code: 0, transmission: {gain: -0.9 dB, phase: 0 deg}}
  - {name: deg180, code: 1, transmission: {gain: -1.1 dB, phase: 176 deg}}
safe_state: deg0

wiring:
  layout: raster              # lane 0 runs up column 0, lane 1 up column 1, and so on
  lanes: 16
  bits_per_lane: 16
  register: 74AHC595          # a 74HC595 is too slow for this slot rate

limits:
  max_slot_rate: 1 MHz
  min_dwell: 500 ns
  memory_slots: 2048
