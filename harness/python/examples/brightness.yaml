# dmdhil run brightness.yaml --device DLP470NE --fixture FILE --serial A1 --set meter=TCPIP::HOST::5025::SOCKET
# The limits are only examples. Python needs PyVISA and a backend for it: pip install pyvisa-py
suite: brightness
parameters:
  meter:
  # From the photodiode's calibration.
  amperes_per_lux: 1e-8

steps:
  - use: power-up
  - { use: show, with: { pattern: white } }
  - { use: light, with: { state: on } }
  - use: python
    name: white
    with: &meter
      file: meter.py
      function: read
      keep_running: true
      values: { meter: $meter, amperes_per_lux: $amperes_per_lux, readings: 20 }
      expect: [{ name: lux, min: 400 lx }]
  - use: python
    name: flicker
    # Only a unit near its limit is worth the time.
    if: white.lux < 500 lx
    with:
      <<: *meter
      function: flicker
      expect: [{ name: lowest, min: 400 lx }, { name: spread, max: 5 % }]
  - { use: show, with: { pattern: black } }
  - use: python
    name: black
    with:
      <<: *meter
      expect: [{ name: lux, unit: lx }]
    limits:
      # A contrast of 500 to 1.
      lux: { max: = white.lux / 500 }
  - { use: light, with: { state: off } }
  - use: power-down
