format: 1
suite: camera-setup
version: 1
description: Shows the marks and photographs them again and again, telling what to change about the camera. It does not test the unit.

parameters:
  rounds: 10

bins: { pass: 1, power: 10 }

steps:
  - use: power-up
    bin: power
  - use: camera-setup
    with: { rounds: $rounds }
  - use: power-down
    bin: power
