# A locked-down mapping, for compose.yaml or fieldbridge.service. See docs/security.md.
version: 1
state_dir: /var/lib/fieldbridge

modbus:
  listen: 0.0.0.0:5020
  allow: [192.0.2.0/24]          # the control network
  allow_write: [192.0.2.10]      # the PLC

opcua:
  listen: 0.0.0.0:4840           # off loopback: encrypted, trusted certificates and users only
  hostnames: [gateway.example]   # the name by which clients reach it

lines:
  drives: {port: /dev/ttyUSB0, baud: 9600}

devices:
  spindle:
    driver: scs
    line: drives
    address: 6
    tags:
      accel_time: {point: PA10, units: s, write: true, min: 0, max: 100, modbus: {holding: 0, type: float32}}
      online:     {point: _online, modbus: {discrete: 0}}
