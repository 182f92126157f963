version: 1
name: solver
grid: {columns: 2, rows: 1, pitch: {horizontal: 40 mm, vertical: 30 mm}}
states:
  - {name: a, code: 0, touchstone: ../states/cell.s2p, ports: {from: 2, to: 1}, impedance: 150 ohm}
  - {name: b, code: 1, table: ../states/sweep.csv, where: {C: 2 pF}}
safe_state: a
wiring: {layout: raster, lanes: 1, bits_per_lane: 2}
limits: {max_slot_rate: 1 MHz, memory_slots: 1024}
