# A reference design, not a product: no such board has been built, and its states are assumed.
version: 1
name: tris-8x8-1bit-mega
description: Reference design, not a product. 8 x 8 units, 1 bit, for 3.5 GHz, on an Arduino Mega.
controller_board: arduino-mega

grid:
  columns: 8
  rows: 8
  pitch: {horizontal: 42.83 mm, vertical: 42.83 mm}   # half a wavelength at 3.5 GHz

states:
  - {name: deg0, code: 0, transmission: {gain: -0.9 dB, phase: 0 deg}}
  - {name: deg180, code: 1, transmission: {gain: -1.1 dB, phase: 176 deg}}
safe_state: deg0

wiring:
  layout: raster              # lane 0 runs up column 0, lane 1 up column 1, and so on
  lanes: 8
  bits_per_lane: 8
  register: 74HC595

limits:
  max_slot_rate: 40 kHz       # such as 8 slots a period at 5 kHz
  min_dwell: 500 ns
  memory_slots: 448           # two banks take 7 of the chip's 8 KiB
