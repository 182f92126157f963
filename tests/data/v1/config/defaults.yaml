# Only what is required, so that the defaults of version 1 are held too.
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
  backend: sim
