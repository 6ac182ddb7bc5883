# The open-circuit voltage against state of charge, from one slow discharge and one slow charge,
# after Islam, Park and Balasingam (2020). At C/26 the two branches take 52 hours.
# Suits every shipped bench and cell, but for `lir2032` on `supply-load`, which is too coarse for it.
name: ocv-c26

parameters:
  rate: C/26                        # change it with `--set rate=C/20`, or give amperes: "rate=100 mA"
  sample_every: 1 s

sample_every: $sample_every

steps:
  # Fill the cell: constant current, then constant voltage until the current has died away.
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: 1 h

  # Down to `empty`, back to `full`, and then the OCV estimators.
  - ocv: {current: $rate}
