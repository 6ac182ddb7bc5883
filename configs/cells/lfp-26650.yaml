# The 2.5 Ah LFP cell of Sihvo, Roinila and Stroe (2021), doi:10.1109/TIE.2020.2988235.
# At 25 degC and 50 % the circuit is the first row of their Table III. Its change with state of
# charge and temperature, and all else under `simulation`, is assumed: typical of LFP, not measured.
# Before testing a real cell, take its limits from its data sheet.
name: lfp-26650
capacity: 2.5 Ah
full: 3.6 V
empty: 2.0 V
limits:
  max_voltage: 3.65 V
  min_voltage: 1.95 V
  max_charge_current: 2C
  max_discharge_current: 4C
  max_temperature: 60 degC
  min_charge_temperature: 0 degC
simulation:
  soc: 50 %
  ocv:
    soc: [0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75,
          0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 1]
    voltage: [2.0, 2.45, 2.63, 2.81, 2.97, 3.07, 3.17, 3.205, 3.22, 3.245, 3.28, 3.298, 3.303, 3.307,
              3.32, 3.335, 3.34, 3.345, 3.352, 3.365, 3.385, 3.44, 3.5, 3.6]
  circuit: L0-R0-p(R1,CPE1)-CPE2
  parameters:                       # in SI units
    L0: 6.6e-8
    R0: {temperature: [0, 25, 35, 45], values: [5.4e-3, 4.3e-3, 4.1e-3, 3.95e-3]}
    R1:
      soc: [0.1, 0.3, 0.5, 0.7, 0.9]
      temperature: [0, 25, 35, 45]
      values:                       # one row a temperature, one column a state of charge
        - [6.0e-3, 5.2e-3, 4.9e-3, 4.7e-3, 4.6e-3]
        - [1.7e-3, 1.48e-3, 1.4e-3, 1.35e-3, 1.31e-3]
        - [1.19e-3, 1.04e-3, 0.98e-3, 0.95e-3, 0.92e-3]
        - [0.85e-3, 0.74e-3, 0.7e-3, 0.68e-3, 0.66e-3]
    CPE1_0: 17.7
    CPE1_1: 0.48
    CPE2_0: {temperature: [0, 25, 35, 45], values: [520, 854, 990, 1130]}
    CPE2_1: 0.68
  hysteresis: {half_gap: 10 mV, transition: 10 %}
  heating: {heat_capacity: 75 J/K, thermal_resistance: 3 K/W}
  aging: {capacity_fade: 0.05 %, resistance_growth: 0.05 %}     # for each full cycle
