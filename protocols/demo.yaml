# A little of everything: cycles, an OCV run, a sine sweep, and broadband spectra.
# `cellbench demo` runs this in simulation on bench `broadband` with cell `lfp-26650`.
# Suits bench `broadband`, with any shipped cell.
name: demo

# A parameter is used as $name, and changed with `--set cycles=5`.
parameters:
  cycles: 3
  rate: C/2                         # C is the rated capacity per hour
  amplitude: C/5                    # of the impedance measurements, peak

sample_every: 10 s                  # for every step that does not give its own

steps:
  # Start from a known state: 25 degC and full.
  - temperature: {set: 25 degC, soak: 10 min}
  - charge: {current: $rate, until: full}       # `full` and `empty` come from the cell file
  - hold: {voltage: full, until: C/50}

  # A cycle is a loop whose passes are numbered, each with its capacity and efficiency.
  - cycle:
      times: $cycles
      sample_every: 2 s
      steps:
        - discharge: {current: $rate, until: empty}
        - rest: 10 min
        - charge: {current: $rate, until: full}
        - Hold at full until C/50               # PyBaMM's sentences work too
        - rest: 10 min

  # Slowly to empty and back. The mean of the two branches is the open-circuit voltage.
  - ocv: {current: C/26, sample_every: 30 s}

  # A broadband spectrum takes seconds. `for` is an amount; `until` is a state.
  - for_each:
      name: soc
      in: [80 %, 50 %, 20 %]
      steps:
        - discharge: {current: $rate, until: $soc}
        - rest: 10 min
        - prs: {amplitude: $amplitude, from: 0.2 Hz, to: 3.5 kHz, label: prs at $soc}

  # The same cell by one sine after another. `estimate` replaces a step's usual estimators.
  - sweep:
      amplitude: $amplitude
      from: 2 kHz
      to: 0.1 Hz
      per_decade: 6
      label: sweep at 20 %
      estimate: [kk, drt, fit]
