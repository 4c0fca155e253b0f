# yaml-language-server: $schema=schemas/suite.json
#
# `dmdhil suites` lists the test methods, and `dmdhil check suite.yaml --device PART` checks this file.
format: 1
suite: kit
version: 1

bins: { pass: 1, self-test: 20, mirrors: 30 }

steps:
  - use: power-up

  - use: bist
    # The screening that follows sees everything that the march of patterns would.
    with: { skip: [march] }
    # With no controller to ask, it is skipped and listed.
    best_effort: true
    bin: self-test

  - use: pixel-screen
    # The profile allows no bad mirror, since TI's figure is not known. Put in the one from your data sheet:
    # limits:
    #   stuck: { max: 4, reason: the data sheet allows them }
    bin: mirrors

  - use: power-down
