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
  receiver: {driver: mine, uri: "serial=42", options: {antenna: B, attenuation: 6}}
  feed: {uri: "usb:1.4.5"}
