# Fast cycles, with a spectrum by each of two analyzers at cycles 1, 10, 20, ..., after Crescentini et
# al. (2021). Two to three days.
# Suits bench `via`, with cell `lir2032`. With one analyzer, use the protocol `aging`.
# The VIA needs a calibration: see `cellbench calibrate --help`.
name: aging-eis

parameters:
  cycles: 20
  spectrum_every: 10
  current: 40 mA
  voltage: 4 V                      # at which the spectra are taken
  amplitude: 1 mA                   # peak
  analyzer: via                     # the instruments' names in the bench file
  reference: analyzer

sample_every: 30 s

steps:
  # Start empty, so that the first cycle is as whole as the others.
  - discharge: {current: $current, until: empty}

  - cycle:
      times: $cycles
      steps:
        - charge: {current: $current, until: $voltage}
        # Only on passes 1, 10, 20, ...: settle at that voltage, and measure.
        - repeat:
            times: 1
            every: $spectrum_every
            steps:
              - hold: {voltage: $voltage, until: C/100}
              - rest: 2 h
              - sweep: &sweep
                  using: $analyzer
                  amplitude: $amplitude
                  from: 3 kHz
                  to: 12 Hz
                  points: 25
                  estimate: [{fit: {circuit: crescentini-1}}, kk]
              - sweep: {<<: *sweep, using: $reference}
        - charge: {current: $current, until: full}
        - hold: {voltage: full, until: C/20}
        - discharge: {current: $current, until: empty}
