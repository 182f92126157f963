# A Copper Mountain analyser, whose source power calibration is kept and counted in path_gain.
version: 1
carrier: 5.53 GHz
surface: {map: opensourceris}
feed: {distance: 50 cm, gain: 12 dBi, max_power: 0 dBm}
scene:
  users: [{azimuth: -25 deg, distance: 4 m}]
  antenna_gain: 6 dBi
  noise: -70 dBm
requirements: {min_rate: 4 bit/s/Hz}
modulation: {stepped: true}
bench:
  backend: hardware
  controller: {port: /dev/ttyUSB0}
  vna:
    resource: "TCPIP::127.0.0.1::5025::SOCKET"
    vendor: copper-mountain
    commands: {read_power_calibration: "", read_power_offset: ""}
  feed: {path_gain: 0 dB}
