version: 1
carrier: 3.5 GHz
surface: {map: tris-8x8-1bit}
feed: {distance: 30 cm, gain: 10 dBi, max_power: 1 mW}
scene:
  users: [{azimuth: 20 deg, distance: 5 m}]
  antenna_gain: 10 dBi
  noise: -70 dBm
requirements: {}
bench:
  backend: hardware
  controller: {port: /dev/ttyUSB1}
  receiver:
    resource: "ASRL3::INSTR"
    timeout: 1 min
    read_termination: CRLF
    write_termination: CRLF
    baud: 115200
    delay: 0 s
  feed:
    resource: "ASRL4::INSTR"
    timeout: 5 s
    read_termination: LF
    write_termination: LF
    baud: 57600
    delay: 10 ms
  turntable:
    resource: "ASRL5::INSTR"
    timeout: 500 ms
    read_termination: NUL
    write_termination: CR
    baud: 19200
    delay: 100 ms
  supply:
    resource: "ASRL6::INSTR"
    timeout: 2 s
    read_termination: CR
    write_termination: NUL
    baud: 9600
    delay: 50 ms
