# An OpenSourceRIS with a network analyser: port 1 to the horn, and the probe to port 2.
# It runs on the simulated bench as it is. For yours, correct the layout and fill in 'bench'.
version: 1
carrier: 5.53 GHz

surface:
  map: opensourceris

feed:                           # the horn in front of the surface, aimed at its centre
  distance: 50 cm
  gain: 12 dBi
  max_power: 0 dBm              # at the horn; never exceeded
  # elevation: -20 deg          # of an offset horn

scene:                          # angles from boresight, distances from the surface's centre
  users:
    - {azimuth: -25 deg, distance: 4 m}
    - {azimuth: 35 deg, distance: 4 m}
  target: {azimuth: 10 deg, distance: 4 m}
  antenna_gain: 6 dBi           # of the users and of the probe
  noise: -70 dBm                # at a user, in one symbol bandwidth

requirements:
  min_rate: 4 bit/s/Hz          # of each user
  min_target_gain: -48 dBm      # the power that reaches the target

modulation:
  stepped: true                 # the board cannot switch fast, so tables are shown slot by slot

bench:
  backend: sim                  # or hardware
  impairments: uncalibrated     # of the simulated bench
  vna:
    vendor: keysight            # or rohde-schwarz, copper-mountain or generic
    # resource: "TCPIP::192.0.2.7::5025::SOCKET"
    # span: 500 MHz             # with 'gate', sweeps a band and shuts out the room's echoes
    # gate: 10 ns
  # controller:
  #   port: /dev/ttyUSB0        # or COM4
  # feed:
  #   path_gain: -1.5 dB        # of the cable from port 1 to the horn
  # receiver:
  #   power_offset: 2.5 dB      # 'tris-hw measure reference' finds it; without it, levels are relative
  # turntable:                  # without one, you are asked to move the probe
  #   resource: "GPIB0::8::INSTR"
