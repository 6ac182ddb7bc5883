# A broadband spectrum at each tenth of the charge and at three temperatures, after Sihvo, Roinila and
# Stroe (2021). About 14 hours.
# Suits bench `broadband`, with cell `lfp-26650`. For another cell, set an amplitude that swings it
# by 5 to 20 mV. For the paper's own signal and filter, add `--set design=paper --set smooth=true`.
name: prs-temperature

parameters:
  temperatures: [25 degC, 35 degC, 45 degC]
  socs: [90 %, 80 %, 70 %, 60 %, 50 %, 40 %, 30 %, 20 %, 10 %]      # falling
  amplitude: 1.35 A                 # peak
  design: auto                      # two sequences, each sampled several times a step
  smooth: false

sample_every: 5 s

steps:
  - for_each:
      name: temperature
      in: $temperatures
      steps:
        - temperature: {set: $temperature, soak: 1 h}
        - charge: {current: C/2, until: full}
        - hold: {voltage: full, until: C/50}
        - rest: 30 min
        - for_each:
            name: soc
            in: $socs
            steps:
              - discharge: {current: 1C, until: $soc}
              - rest: 1 min         # the cell is still relaxing, so keep this the same throughout
              - prs:
                  amplitude: $amplitude
                  from: 0.2 Hz
                  to: 3.5 kHz
                  design: $design
                  smooth: $smooth
                  label: $soc at $temperature
                  # `geometric` is the paper's own method.
                  estimate: [{fit: {circuit: one-arc}}, {fit: {method: geometric}}, kk]
