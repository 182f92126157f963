version: 1
carrier: 3.5 GHz
surface: {map: maps/raster.yaml}
feed: {distance: 30 cm, gain: 10 dBi, max_power: 1 mW}
scene:
  users: [{azimuth: 20 deg, distance: 5 m}]
  antenna_gain: 10 dBi
  noise: -70 dBm
requirements: {}
bench:
  backend: hardware
  controller: {port: /dev/ttyUSB1}
  receiver: {resource: "GPIB0::18::INSTR", vendor: siglent, commands: {setup: "POW:GAIN ON"}}
  feed: {resource: "GPIB0::19::INSTR", vendor: keysight, commands: {level: "AMPR {dbm:.2f}"}}
  turntable: {resource: "GPIB0::8::INSTR"}
  supply: {resource: "GPIB0::5::INSTR"}
