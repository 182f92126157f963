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
      distance: 5 m
      rcs: 0 dBsm
      person: true
      path: [{time: 3 s, azimuth: -15 deg, elevation: 2 deg, distance: 3.5 m}]
    - {azimuth: 20 deg, distance: 4 m, rcs: 0 dBsm, distance_rate: 0.5 m/s}
