# The Samsung 18650 NCA cell of Islam, Park and Balasingam (2020), Batteries 6, 32.
# The OCV is their Combined+3 model (Table 2) with its two ends moved to `empty` and `full`;
# the circuit is their Table 3b. The limits and the aging are assumed.
# Before testing a real cell, take its limits from its data sheet.
name: nca-18650
capacity: 2.55 Ah
full: 4.2 V
empty: 3.0 V
limits:
  max_voltage: 4.25 V
  min_voltage: 2.5 V
  max_charge_current: 1.5C
  max_discharge_current: 3C
  max_temperature: 60 degC
  min_charge_temperature: 0 degC
simulation:
  soc: 50 %
  ocv:
    soc: [0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55,
          0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]
    voltage: [3.0, 3.08, 3.148, 3.23, 3.285, 3.351, 3.403, 3.481, 3.532, 3.567, 3.595, 3.623, 3.655,
              3.692, 3.733, 3.778, 3.825, 3.872, 3.919, 3.965, 4.008, 4.05, 4.091, 4.134, 4.2]
  circuit: L0-R0-p(R1-W1,C1)
  parameters:                       # in SI units
    L0:
      soc: &soc [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
      values: [133e-9, 131e-9, 131e-9, 134e-9, 130e-9, 129e-9, 143e-9, 145e-9, 145e-9, 142e-9,
               141e-9, 140e-9]
    R0:
      soc: *soc
      values: [13.16e-3, 13.13e-3, 13.04e-3, 13.04e-3, 13.05e-3, 13.04e-3, 12.94e-3, 12.95e-3,
               12.93e-3, 12.91e-3, 12.88e-3, 13.00e-3]
    R1:
      soc: *soc
      values: [5.48e-3, 5.31e-3, 4.85e-3, 5.13e-3, 4.92e-3, 5.18e-3, 4.61e-3, 4.57e-3, 4.59e-3,
               5.04e-3, 5.00e-3, 5.36e-3]
    W1:
      soc: *soc
      values: [0.94e-3, 0.79e-3, 0.54e-3, 0.47e-3, 0.86e-3, 1.30e-3, 0.37e-3, 0.59e-3, 1.04e-3,
               1.53e-3, 1.82e-3, 2.09e-3]
    C1:
      soc: *soc
      values: [0.23, 0.23, 0.16, 0.24, 0.16, 0.19, 0.21, 0.17, 0.21, 0.25, 0.15, 0.23]
  aging: {capacity_fade: 0.08 %, resistance_growth: 0.15 %}     # for each full cycle
