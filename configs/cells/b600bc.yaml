# The Samsung B600BC phone cell (LCO) of Islam, Park and Balasingam (2020), Batteries 6, 32.
# The OCV is their Combined+3 model (Table 1) with its two ends moved to `empty` and `full`;
# the circuit is their Table 3a. The limits and the aging are assumed.
# Before testing a real cell, take its limits from its data sheet.
name: b600bc
capacity: 2.6 Ah
full: 4.4 V
empty: 3.3 V
limits:
  max_voltage: 4.45 V
  min_voltage: 2.75 V
  max_charge_current: 1.2C
  max_discharge_current: 2C
  max_temperature: 60 degC
  min_charge_temperature: 0 degC
simulation:
  soc: 50 %
  ocv:
    soc: [0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55,
          0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]
    voltage: [3.3, 3.549, 3.629, 3.681, 3.698, 3.704, 3.711, 3.737, 3.762, 3.779, 3.791, 3.802, 3.818,
              3.84, 3.869, 3.904, 3.945, 3.99, 4.038, 4.088, 4.139, 4.191, 4.245, 4.302, 4.4]
  circuit: L0-R0-p(R1-W1,C1)
  parameters:                       # in SI units
    L0:
      soc: &soc [0.06, 0.13, 0.2, 0.26, 0.34, 0.4, 0.45, 0.55, 0.65, 0.75, 0.82, 0.88, 0.94, 1]
      values: [322e-9, 323e-9, 324e-9, 325e-9, 325e-9, 322e-9, 323e-9, 323e-9, 325e-9, 325e-9,
               326e-9, 327e-9, 327e-9, 329e-9]
    R0:
      soc: *soc
      values: [0.228, 0.228, 0.227, 0.228, 0.226, 0.229, 0.237, 0.230, 0.221, 0.218, 0.213, 0.209,
               0.207, 0.205]
    R1:
      soc: *soc
      values: [38.3e-3, 37.4e-3, 29.6e-3, 26.5e-3, 24.8e-3, 22.5e-3, 19.8e-3, 18.7e-3, 18.4e-3,
               18.1e-3, 18.6e-3, 19.1e-3, 20.5e-3, 22.2e-3]
    W1:
      soc: *soc
      values: [75.26e-3, 17.8e-3, 9.8e-3, 9.62e-3, 9.44e-3, 8.01e-3, 8.13e-3, 8.17e-3, 11.98e-3,
               12.95e-3, 12.58e-3, 11.49e-3, 11.3e-3, 3.98e-3]
    C1:
      soc: *soc
      values: [2.62, 2.69, 2.7, 2.39, 2.03, 1.78, 1.61, 1.35, 1.37, 1.39, 1.36, 1.32, 1.55, 1.8]
  aging: {capacity_fade: 0.08 %, resistance_growth: 0.15 %}     # for each full cycle
