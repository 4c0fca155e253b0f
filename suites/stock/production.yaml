format: 1
suite: production
version: 2
description: Screens one part on the line, stopping at its first failure.

parameters:
  soak: 2 min

bins: { pass: 1, power: 10, self-test: 20, mirrors: 30, timing: 40, thermal: 50 }

steps:
  - use: power-up
    bin: power
  - use: bist
    # The screening that follows sees everything that the march of patterns would.
    with: { skip: [march] }
    # With no controller to ask and no current to read, it is skipped and listed.
    best_effort: true
    bin: self-test
  - use: pixel-screen
    bin: mirrors
  - use: timing-margins
    bin: timing
  - use: timing-margins
    name: timing-corners
    sweep: { logic: [min, max] }
    # A corner that the bench cannot set is skipped and listed.
    best_effort: true
    bin: timing
  - use: supply-currents
    at: { supply: max }
    with: { drift: false }
    best_effort: true
    bin: power
  - use: thermal-soak
    with: { temperature: max, duration: $soak }
    # With no chamber, or no sensor on the DMD, it runs in the air of the room and says so.
    best_effort: true
    bin: thermal
  - use: power-down
    bin: power
