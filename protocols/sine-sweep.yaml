# Classical impedance spectra, one sine at a time, at three states of charge.
# Suits every shipped bench and cell, but for `lir2032` on `supply-load`, which is too coarse for it.
# The sweep goes to an analyzer if the bench has one, and otherwise to an SMU that plays waveforms.
name: sine-sweep

parameters:
  socs: [80 %, 50 %, 20 %]          # falling; change the list with `--set "socs=90 %, 10 %"`
  amplitude: C/20                   # peak; aim for a response of about 10 mV
  from: 5 kHz
  to: 0.1 Hz
  rest: 30 min

sample_every: 5 s

steps:
  # A state of charge is known only once the cell has been full or empty.
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}

  - for_each:
      name: soc
      in: $socs
      steps:
        - discharge: {current: C/3, until: $soc}
        - rest: $rest
        - sweep:
            amplitude: $amplitude
            from: $from
            to: $to
            per_decade: 10
            label: at $soc          # find it again with run.label("at 50 %")
            # These replace the usual estimators: a Kramers-Kronig test, the distribution of
            # relaxation times, and a fit. To name a circuit, write {fit: {circuit: two-arc}}.
            estimate: [kk, drt, fit]
