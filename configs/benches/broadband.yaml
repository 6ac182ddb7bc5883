# One source-measure unit passes direct current (up to 3 A) and plays every waveform.
# The cell sits in a chamber, with a thermocouple on its can.
name: broadband
instruments:
  smu: {model: keysight-b2900, address: "TCPIP0::127.0.0.1::5025::SOCKET"}
  chamber: {model: watlow-f4t, address: "TCPIP0::127.0.0.1::5026::SOCKET"}
  thermometer: {model: keithley-dmm6500, address: "TCPIP0::127.0.0.1::5027::SOCKET"}
