# The bench of Crescentini et al. (2021): a delta-sigma analyzer, the VIA, beside a reference.
# The VIA is a research chip with no published commands, so it exists only as a double.
# A sweep goes to the first analyzer here that can do it; `using: analyzer` picks the reference.
name: via
instruments:
  smu: {model: keithley-2450, address: "TCPIP0::127.0.0.1::5025::SOCKET"}
  via:
    model: via
    address: "TCPIP0::127.0.0.1::5026::SOCKET"
    # calibration: FILE     # written by `cellbench calibrate`; relative to this file
  analyzer: {model: hioki-im3590, address: "TCPIP0::127.0.0.1::3500::SOCKET"}
