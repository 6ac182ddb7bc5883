# A source-measure unit for direct current (up to 1.05 A), and an analyzer for sine sweeps.
# Put your own VISA addresses here, then run `cellbench probe --bench smu.yaml`.
name: smu
instruments:
  smu: {model: keithley-2450, address: "TCPIP0::127.0.0.1::5025::SOCKET"}
  analyzer: {model: hioki-im3590, address: "TCPIP0::127.0.0.1::3500::SOCKET"}
