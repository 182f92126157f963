version: 1
carrier: 5.5 GHz
surface: {map: opensourceris}
feed: {distance: 50 cm, gain: 10 dBi, max_power: 1 mW}
scene:
  users: [{azimuth: 20 deg, distance: 5 m}, {azimuth: -30 deg, distance: 5 m}]
  antenna_gain: 10 dBi
  noise: -70 dBm
requirements: {}
modulation: {stepped: true}
bench:
  backend: hardware
  controller: {port: /dev/ttyUSB0}
  vna:
    resource: "ASRL3::INSTR"
    timeout: 20 s
    read_termination: LF
    write_termination: CRLF
    baud: 115200
    delay: 0 s
    vendor: rohde-schwarz
    commands: {setup: "ROSC:SOUR EXT"}
    bandwidth: 10 kHz
    averages: 4
    points: 101
    span: 500 MHz
    gate: 10 ns
    settling: 20 ms
  feed:
    path_gain: -1.5 dB
    converter: {lo: 8 GHz, side: lower, gain: -7 dB}
  receiver:
    power_offset: 2 dB
    converter: {lo: 8 GHz, side: lower, gain: 10 dB}
