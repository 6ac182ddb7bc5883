# One cell's resistance by two methods, after Islam, Park and Balasingam (2020): from impedance spectra
# on the way down, and from the gap between a slow discharge and a slow charge. About three days.
# Suits bench `smu`, with cell `b600bc` or `nca-18650`. For the paper's 18650, add
# `--set amplitude=100mA --set bias=0A --set from=5kHz --set to=0.05Hz`.
name: unify-resistance

parameters:
  socs: [94 %, 88 %, 82 %, 75 %, 65 %, 55 %, 45 %, 40 %, 34 %, 26 %, 20 %, 13 %, 6 %]    # falling
  current: 200 mA                   # of the discharge from one to the next
  amplitude: 70 mA                  # peak
  bias: -200 mA                     # the direct current under each sweep; negative discharges
  from: 10 kHz
  to: 0.1 Hz
  rest: 30 min                      # before each sweep
  rate: C/26                        # of the slow test
  sample_every: 10 s

sample_every: $sample_every

steps:
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: $rest
  # The first fit is the one that is held against the slow test. `peaks` is the paper's own method.
  - sweep: &sweep
      amplitude: $amplitude
      bias: $bias
      from: $from
      to: $to
      per_decade: 10
      estimate: [{fit: {circuit: randles}}, {fit: {circuit: randles, method: peaks}}, kk]

  - for_each:
      name: soc
      in: $socs
      steps:
        - discharge: {current: $current, until: $soc}
        - rest: $rest
        - sweep: *sweep

  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: 1 h
  # Gives the OCV models, the conventional resistance R0h and the hysteresis-free R0.
  - ocv: {current: $rate}
