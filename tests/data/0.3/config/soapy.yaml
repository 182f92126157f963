version: 1
carrier: 3.5 GHz
surface: {map: tris-8x8-1bit}
feed: {distance: 30 cm, gain: 12 dBi, max_power: 0 dBm}
scene:
  users: [{azimuth: -25 deg, distance: 6 m}]
  noise: -70 dBm
  antenna_gain: 6 dBi
requirements: {min_rate: 2 bit/s/Hz}
bench:
  backend: hardware
  controller: {port: /dev/ttyUSB1}
  receiver: {driver: soapy, uri: "driver=lime", options: {rx_gain: 21 dB}}
  feed:
    driver: soapy
    uri: "driver=hackrf,serial=457863c8"
    options: {tx_gain: 40 dB, tx_antenna: TX/RX, channel: 0}
    full_scale_power: 3.1 dBm
