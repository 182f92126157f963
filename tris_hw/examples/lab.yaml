# A tris-hw lab. Write each quantity with its unit; paths are relative to this file.
# Keys behind a '#' are optional: remove the '# ' to use one.
version: 1
carrier: 3.5 GHz

surface:                        # 'grid', 'pitch', 'bits' and 'loss' change the map, for sizing
  map: tris-8x8-1bit            # a built-in firmware map, or your own: see 'tris-hw init --help'

feed:                           # the horn behind the surface, aimed at its centre
  distance: 30 cm
  gain: 12 dBi                  # 'pattern' may name a table of its measured pattern
  max_power: 0 dBm              # at the horn; never exceeded
  # azimuth: 0 deg              # of an offset horn
  # elevation: 0 deg

scene:                          # angles from boresight, distances from the surface's centre
  users:
    - {azimuth: -25 deg, distance: 6 m}
    - {azimuth: 35 deg, distance: 6 m}
    # - {azimuth: -50 deg, elevation: 10 deg, distance: 4 m, min_rate: 1 bit/s/Hz}
  target:                       # leave it out for communication alone
    azimuth: 5 deg
    distance: 6 m
    # elevation: 0 deg
    # uncertainty: 0 deg        # the gain must hold this far to each side
    # min_gain: -45 dBm         # its own, in place of requirements.min_target_gain
  # targets:                    # more targets, each with the same keys
  #   - {azimuth: -5 deg, elevation: 20 deg, distance: 6 m, uncertainty: 0 deg, min_gain: -55 dBm}
  # avoid:                      # places, or sectors up to to_azimuth, that get at most max_power
  #   - azimuth: 55 deg
  #     to_azimuth: 70 deg
  #     elevation: 0 deg
  #     distance: 6 m
  #     uncertainty: 0 deg
  #     max_power: -65 dBm
  antenna_gain: 6 dBi           # of the users and of the probe
  noise: -70 dBm                # at a user, in one symbol bandwidth

requirements:
  min_rate: 2 bit/s/Hz          # of each user
  min_target_gain: -45 dBm      # the beampattern gain: power that reaches the target
  csi_error: 0 %                # error radius over channel norm; above 0 the design is robust
  # tolerance: 0.5 dB           # by how much a measurement may miss a requirement
  # max_harmonic: 3 dB          # any other harmonic over the wanted one, at each user and target

power_model:                    # for the energy efficiency
  amplifier_efficiency: 80 %
  static: 100 mW
  rf_chain: 200 mW
  # switching_energy: 0 pJ      # for each change of a unit's state

modulation:
  slots: 16                     # per modulation period
  frequency: 50 kHz             # the signal appears this far above the carrier
  # periods_per_symbol: 4
  # max_edges: 4                # changes of a unit's state in one period
  # mapping: joint              # or nearest, or single-pulse
  # stepped: false              # true shows tables slot by slot to a 'vna': see 'tris-hw init --vna'

design:
  method: optimal               # or symbol-level, paper, zero-forcing, mrt, random, sensing-only
  # active: all                 # or as in 6x6: the central columns and rows that switch
  # margin: calibrated          # or none, to take a calibration as exact
  # seed: 0                     # of the random baseline

bench:                          # behind a mixer, 'feed' and 'receiver' each take a 'converter'
  backend: sim                  # or hardware, which needs a controller and a receiver
  seed: 1
  # impairments: typical        # of the simulated bench; or ideal, uncalibrated, indoor, fullwave

  # controller:
  #   port: /dev/ttyUSB1        # or COM4
  #   baud: 1000000
  #   watchdog: 2 s             # the surface goes safe if the host is silent this long

  # receiver:
  #   uri: "ip:pluto.local"     # a Pluto; for an analyser, give a VISA 'resource' and 'vendor'
  #   power_offset: 0 dB        # true dBm less the reading; without it, levels are relative
  #   power_uncertainty: 0.1 dB

  # feed:                       # the receiver's Pluto, unless you give a 'uri' or a 'resource'
  #   full_scale_power: 7 dBm   # measure yours: max_power is only as good as this figure
  #   path_gain: 0 dB           # of cables and amplifiers, up to the horn

  # turntable:
  #   resource: "GPIB0::8::INSTR"
  #   vendor: ets               # or maturo; 'commands' overrides single commands
  #   limits: [-90 deg, 90 deg]
  #   zero: 0 deg               # its reading when the probe is at azimuth 0
  #   reverse: false            # true if its reading falls as the azimuth rises

  # supply:                     # reads the power that the surface draws
  #   resource: "GPIB0::5::INSTR"
  #   vendor: generic
  #   channel: 1

  # probe:                      # where the receiving antenna stands to begin with
  #   azimuth: 5 deg
  #   elevation: 0 deg
  #   distance: 6 m
  #   prompt: true              # ask for it to be moved by hand

  # scatterers:                 # the simulator's hidden targets, for 'sense' and 'track'
  #   - {azimuth: -20 deg, elevation: 0 deg, distance: 4 m, rcs: 0 dBsm, azimuth_rate: 5 deg/s,
  #      elevation_rate: 0 deg/s, turns_after: 10 s, hidden: [12 s, 16 s],
  #      distance_rate: 0 m/s}
  #   - {azimuth: 20 deg, distance: 3 m, rcs: 0 dBsm, person: true,
  #      path: [{time: 3 s, azimuth: -10 deg, elevation: 0 deg, distance: 5 m}]}
