version: 1
name: raster
grid: {columns: 3, rows: 2, pitch: {horizontal: 40 mm, vertical: 30 mm}}
states:
  - {name: "off", code: 0, transmission: {gain: 0 dB, phase: 0 deg}}
  - {name: "on", code: 1, transmission: {gain: -20 dB, phase: 180 deg}}
safe_state: "off"
wiring: {layout: raster, lanes: 3, bits_per_lane: 2}
limits: {max_slot_rate: 1 MHz, memory_slots: 1024}
