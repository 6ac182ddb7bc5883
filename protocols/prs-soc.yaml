# A broadband spectrum at each tenth of the charge, from 90 % down to 10 %, by a pseudo-random
# sequence of currents, after Sihvo, Roinila and Stroe (2021).
# Suits bench `broadband`, with any shipped cell. A Keithley is slower and smaller, so on `smu` or
# `via` add `--set rate=C/3 --set amplitude=C/5 --set to=100Hz`.
name: prs-soc

parameters:
  rate: 1C                          # of each discharge
  amplitude: C/5                    # peak; the paper has 1.35 A on a cell of 6 milliohms
  from: 0.2 Hz
  to: 3.5 kHz
  rest: 1 min                       # the drift that is left after it is removed from the spectrum

sample_every: 1 s

steps:
  # Once the cell has been full, its state of charge is known, and each spectrum is tagged with it.
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: 30 min

  - repeat:
      times: 9
      steps:
        - discharge: {current: $rate, for: 10 %}    # a share of the rated capacity
        - rest: $rest
        # `check` shows the sequences designed for the instrument at hand.
        - prs: {amplitude: $amplitude, from: $from, to: $to}
