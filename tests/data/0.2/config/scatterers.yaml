version: 1
carrier: 3.5 GHz
surface: {map: tris-8x8-1bit}
feed: {distance: 30 cm, gain: 12 dBi, max_power: 0 dBm}
scene:
  users:
    - {azimuth: -25 deg, distance: 6 m}
  target: {azimuth: 5 deg, distance: 4 m}
  antenna_gain: 6 dBi
  noise: -70 dBm
requirements: {min_rate: 2 bit/s/Hz, min_target_gain: -45 dBm}
bench:
  backend: sim
  probe: {azimuth: 80 deg, distance: 50 cm}
  scatterers:
    - azimuth: -20 deg
      elevation: 3 deg
      distance: 4 m
      rcs: 10 dBsm
      azimuth_rate: 5 deg/s
      elevation_rate: -1 deg/s
      turns_after: 4 s
      hidden: [1 s, 2.5 s]
