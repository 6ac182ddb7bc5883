# The 45 mAh LCO coin cell of Crescentini et al. (2021), IEEE Trans. Instrum. Meas. 70, 2001711.
# The paper gives no circuit values. At full charge these are fitted to the first spectrum of cell
# 25C04 of Zhang, Tang, Zhang, Wang, Stimming and Lee (2020), doi:10.5281/zenodo.3633835 (CC BY 4.0).
# Their rise toward empty, the OCV, the aging and the limits are assumed: typical, not measured.
# Before testing a real cell, take its limits from its data sheet.
name: lir2032
capacity: 45 mAh
full: 4.1 V
empty: 2.7 V
limits:
  max_voltage: 4.25 V
  min_voltage: 2.5 V
  max_charge_current: 1.5C
  max_discharge_current: 2.5C
  max_temperature: 60 degC
  min_charge_temperature: 0 degC
simulation:
  soc: 50 %
  ocv:
    soc: [0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    voltage: [2.7, 3.0, 3.17, 3.36, 3.51, 3.6, 3.665, 3.685, 3.73, 3.765, 3.79, 3.815, 3.85, 3.905,
              3.96, 4.025, 4.1]
  circuit: L0-R0-p(R1,CPE1)-p(R2,CPE2)-W3
  parameters:                       # in SI units
    L0: 5.02e-7
    R0: 0.216
    R1: {soc: [0, 0.1, 0.5, 1], values: [0.76, 0.7, 0.66, 0.64]}
    CPE1_0: 0.0318
    CPE1_1: 0.515
    R2: {soc: [0, 0.02, 0.1, 0.5, 1], values: [1.5, 1.1, 0.8, 0.6, 0.524]}
    CPE2_0: 0.0466
    CPE2_1: 0.794
    W3: 0.108
  aging: {capacity_fade: 0.3 %, resistance_growth: 0.6 %}       # for each full cycle
