# A nearly empty cell's spectrum at rest, and again on a charging current, after Abaspour, Pattipati,
# Shahrrava and Balasingam (2022), section 8.2. About six hours.
# Suits bench `smu`, with cell `b600bc` or `nca-18650`.
name: sweep-on-bias

parameters:
  soc: 20 %
  amplitude: 50 mA                  # peak
  bias: 200 mA                      # positive charges

sample_every: 10 s

steps:
  # A state of charge is known only once the cell has been full or empty.
  - charge: {current: C/3, until: full}
  - hold: {voltage: full, until: C/50}
  - discharge: {current: C/3, until: $soc}
  - rest: 1 h

  - sweep: &sweep
      label: at rest
      amplitude: $amplitude
      from: 10 kHz
      to: 0.05 Hz
      per_decade: 10
      # `arcs` is the paper's own method. For a cell with a second arc, write `randles-sei`.
      estimate: [{fit: {circuit: randles}}, {fit: {circuit: randles, method: arcs}}, kk]
  - sweep: {<<: *sweep, label: charging, bias: $bias}
