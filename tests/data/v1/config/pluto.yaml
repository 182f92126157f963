# With visa.yaml and plugin.yaml, every key of version 1. Never edit these: later releases must open them.
version: 1
carrier: 3.45 GHz
surface:
  map: maps/serpentine.yaml
feed: {distance: 25 cm, azimuth: 10 deg, gain: 10 dBi, max_power: -10 dBm}
scene:
  users:
    - {azimuth: -30 deg, elevation: 5 deg, distance: 4 m, min_rate: 3 bit/s/Hz}
    - {azimuth: 45 deg, distance: 500 cm}
  target: {azimuth: 9 deg, elevation: -2 deg, distance: 3 m, uncertainty: 1 deg}
  antenna_gain: 0 dBi
  noise: -80 dBm
requirements: {min_rate: 1.5 bit/s/Hz, min_target_gain: 1 nW, csi_error: 2 %, tolerance: 1 dB}
power_model: {amplifier_efficiency: 40 %, static: 50 mW, rf_chain: 0.3 W, switching_energy: 20 pJ}
modulation: {slots: 12, frequency: 40 kHz, periods_per_symbol: 5, max_edges: 6, mapping: nearest}
bench:
  backend: hardware
  seed: 7
  impairments: ideal
  controller: {port: COM4, baud: 115200, watchdog: 1500 ms}
  receiver: {uri: "ip:192.0.2.1", power_offset: -20 dB, power_uncertainty: 0.2 dB}
  feed: {uri: "ip:192.0.2.2", full_scale_power: 2 mW, path_gain: -10 dB}
  turntable:
    resource: "GPIB0::8::INSTR"
    vendor: maturo
    commands: {select: "LD 2 DV"}
    limits: [-60 deg, 75 deg]
    zero: 180 deg
    reverse: true
  supply: {resource: "GPIB0::5::INSTR", vendor: rigol, commands: {clear: ""}, channel: 2}
  probe: {azimuth: 15 deg, elevation: 3 deg, distance: 2 m, prompt: false}
