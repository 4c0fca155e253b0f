
# Rules for `dmdhil station`, and who is told of each run. One that is left out is not enforced.
line:
  # socket: A
  # serial_pattern: '(?<lot>[A-Z0-9]{6})-\d{4}'
  retests: 2
  consecutive_failures: 3
  # socket_life: 20000
  # calibrations: { camera: 2030-06-30 }
  # golden: { serial: GOLD-1, every: 8 h }
  # hook: [./send-to-factory]
  # alarm: [./page-me]
