# Impedance spectra while a cell is discharged and then charged, after Crescentini et al. (2021).
# At 1 mA a coin cell takes about four days.
# Suits bench `via` or `smu`, with cell `lir2032`. For a larger cell, add for example
# `--set current=C/10 --set amplitude=C/50 --set interval=30min`.
# The VIA needs a calibration: see `cellbench calibrate --help`.
name: online-eis

parameters:
  current: 1 mA
  amplitude: 1 mA                   # peak
  interval: 3 h                     # from one spectrum to the next

sample_every: 30 s

steps:
  # Once the cell has been full, each spectrum is tagged with its state of charge.
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: 2 h

  # The current never pauses for a spectrum, and the limits go on being checked.
  - discharge:
      current: $current
      until: empty
      online: &spectra
        interval: $interval
        sweep:
          amplitude: $amplitude
          from: 3 kHz
          to: 12 Hz
          points: 25
          # The paper's two circuits. Trends are ranked for the first.
          estimate: [{fit: {circuit: crescentini-1}}, {fit: {circuit: crescentini-2}}, kk]
  - rest: 2 h
  - charge: {current: $current, until: full, online: *spectra}
