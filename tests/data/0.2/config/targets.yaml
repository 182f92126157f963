version: 1
carrier: 3.5 GHz
surface: {map: tris-8x8-1bit}
feed: {distance: 30 cm, gain: 12 dBi, max_power: 0 dBm}
scene:
  users:
    - {azimuth: -25 deg, distance: 6 m}
  target: {azimuth: 5 deg, distance: 6 m, min_gain: -50 dBm}
  targets:
    - {azimuth: 30 deg, elevation: 15 deg, distance: 5 m, uncertainty: 3 deg, min_gain: -52 dBm}
    - {azimuth: -5 deg, elevation: -20 deg, distance: 6 m}
  avoid:
    - {azimuth: 50 deg, to_azimuth: 70 deg, distance: 6 m, max_power: -70 dBm}
    - {azimuth: -50 deg, elevation: 5 deg, distance: 6 m, uncertainty: 1 deg, max_power: -75 dBm}
  antenna_gain: 6 dBi
  noise: -70 dBm
requirements: {min_rate: 2 bit/s/Hz, min_target_gain: -55 dBm, max_harmonic: 20 dB}
bench: {backend: sim}
