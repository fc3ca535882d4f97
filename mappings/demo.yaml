# yaml-language-server: $schema=../docs/mapping.schema.json
#
# The plant behind `fieldbridge demo`. What a drive's numbered variables mean here is the simulator's choice.
#
# try: mbpoll -1 -p 5020 -t 3:float -B -r 1 127.0.0.1     # the spindle's load: run it twice, it moves
# try: mbpoll -1 -p 5020 -t 4:float -B -r 1 127.0.0.1 12.34  # write its ramp time
# try: mbpoll -1 -p 5020 -t 4:float -B -r 1 127.0.0.1     # read it back: the drive has rounded it to 12.3
version: 1

modbus: {listen: 127.0.0.1:5020}
opcua: {listen: 127.0.0.1:4840, anonymous: write}

lines:
  drives: {port: /dev/ttyUSB0, baud: 9600}

devices:
  spindle:
    driver: scs
    line: drives
    address: 6
    unit: 1
    poll: 500ms
    tags:
      load:       {point: GR05, units: "%", min: 0, max: 100, poll: 200ms, modbus: {input: 0, type: float32}}
      status:     {point: GR34, modbus: {input: 2, type: uint16}}
      accel_time: {point: PA10, units: s, write: true, min: 0, max: 120, modbus: {holding: 0, type: float32}}
      enabled:    {point: IN13, modbus: {discrete: 0}}
      online:     {point: _online, modbus: {discrete: 1}}
      motor_hot:  {point: AL04, modbus: {discrete: 2}}
    commands:
      reset: {command: reset_alarms, modbus: {coil: 0}}

  feeder:
    driver: scs
    line: drives
    address: 7
    unit: 2
    poll: 500ms
    tags:
      position: {point: GR00, units: mm, poll: 200ms, modbus: {input: 0, type: float32}}
      target:   {point: Q000, units: mm, write: true, min: 0, max: 1000, modbus: {holding: 0, type: float32}}
    commands:
      move: {command: start_move, modbus: {coil: 0, state: {input: 2}}}
      stop: {command: stop_move, modbus: {coil: 1}}
      home: {command: start_homing, modbus: {coil: 2}}
