version: 1
name: tiles
grid: {columns: 4, rows: 2, pitch: {horizontal: 40 mm, vertical: 30 mm}}
states:
  - {name: "off", code: 0, touchstone: ../states/off.s2p}
  - {name: "on", code: 1, touchstone: ../states/on.ts}
safe_state: "on"
wiring: {layout: tiles, tile: {columns: 2, rows: 2}, lanes: 2, bits_per_lane: 8}
limits: {max_slot_rate: 1 MHz, memory_slots: 1024}
