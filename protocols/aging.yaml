# Cycle a cell until it has faded, with a spectrum now and then.
# Suits every shipped bench and cell, but for `lir2032` on `supply-load`, which is too coarse for it.
name: aging

parameters:
  cycles: 20                        # at most; a real study needs `--set cycles=1000`
  rate: C/3
  spectrum_every: 10
  amplitude: C/20

sample_every: 10 s

steps:
  # Start empty, so that the first cycle is as whole as the others.
  - discharge: {current: $rate, until: empty}
  - rest: 30 min

  - cycle:
      times: $cycles
      until_capacity: 80 %          # or stop once a cycle gives this share of the first one's
      steps:
        - charge: {current: $rate, until: full}
        - hold: {voltage: full, until: C/20}
        - rest: 30 min
        # `every: 10` runs a step on passes 1, 10, 20, ...
        - sweep: {amplitude: $amplitude, from: 3 kHz, to: 0.5 Hz, points: 30, every: $spectrum_every}
        - discharge: {current: $rate, until: empty}
        - rest: 30 min
