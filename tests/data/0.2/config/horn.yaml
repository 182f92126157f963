version: 1
carrier: 3.5 GHz

surface:
  map: tris-8x8-1bit          # a built-in firmware map, or the path of your own

feed:                         # the horn behind the surface
  distance: 30 cm
  gain: 12 dBi
  max_power: 0 dBm
  elevation: -10 deg
  pattern: horn.csv

scene:                        # angles from boresight; elevation defaults to 0
  users:
    - {azimuth: -25 deg, distance: 6 m}
    - {azimuth: 35 deg, distance: 6 m}
  target: {azimuth: 5 deg, distance: 6 m}
  antenna_gain: 6 dBi         # of the users and of the probe
  noise: -70 dBm

requirements:
  min_rate: 2 bit/s/Hz
  min_target_gain: -45 dBm    # the beampattern gain: power that reaches the target
  csi_error: 0 %              # error radius over channel norm; above 0 the design is robust

power_model:
  amplifier_efficiency: 80 %
  static: 100 mW
  rf_chain: 200 mW

modulation:
  slots: 16                   # per modulation period
  frequency: 50 kHz           # the signal appears this far above the carrier

bench:
  backend: sim                # or hardware, which uses the addresses below
  seed: 1
  # controller: {port: /dev/ttyUSB1}
  # receiver: {uri: "ip:pluto.local"}
