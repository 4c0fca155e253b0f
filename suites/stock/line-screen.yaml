format: 1
suite: line-screen
version: 1
description: Screens one part in seconds at room temperature, stopping at its first failure.

parameters:
  # With the first one, that makes five. A wound that leaks 3 % more after each is then clearly over the limit on drift.
  cycles: 4

bins: { pass: 1, power: 10, self-test: 20, mirrors: 30, timing: 40 }

steps:
  # These two give the currents that the last power-down measures its drift from.
  - use: power-up
    name: first power-up
    bin: power
  - use: power-down
    name: first power-down
    bin: power
  - use: power-cycle
    at: { supply: max }
    with: { cycles: $cycles }
    # What the bench cannot set or measure is skipped and listed, here and below.
    best_effort: true
    bin: power
  - use: power-up
    bin: power
  - use: bist
    # The screening that follows sees everything that the march of patterns would.
    with: { skip: [march] }
    best_effort: true
    bin: self-test
  - use: supply-currents
    at: { supply: max }
    with: { drift: false }
    best_effort: true
    bin: power
  - use: timing-margins
    sweep: { logic: [max, min, nominal] }
    best_effort: true
    bin: timing
  # The slowest step comes last, so that most bad parts never wait for it.
  - use: pixel-screen
    bin: mirrors
  - use: power-down
    bin: power
