# A bench supply charges and an electronic load discharges; they are never on at once.
# They are too slow for `prs` and `chirp`, and too coarse for a coin cell.
name: supply-load
instruments:
  supply: {model: rigol-dp832, address: "TCPIP0::127.0.0.1::5555::SOCKET"}
  load: {model: rigol-dl3021, address: "TCPIP0::127.0.0.1::5556::SOCKET"}
  analyzer: {model: hioki-im3590, address: "TCPIP0::127.0.0.1::3500::SOCKET"}
