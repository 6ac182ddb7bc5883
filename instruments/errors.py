"""What can go wrong with an instrument. Each text names the instrument, its address and what to check."""


class InstrumentError(Exception):
    """An instrument did not do what was asked."""


class Unreachable(InstrumentError):
    """No usable reply, even after the link was reopened a bounded number of times."""


class WrongInstrument(InstrumentError):
    """Something else answers at the address, or it speaks another command set."""


class SettingRefused(InstrumentError):
    """A value is beyond the instrument, or was rejected or changed by it."""


class BadReading(InstrumentError):
    """A well-formed reply that says overflow or not-a-number."""


class PowerCycled(InstrumentError):
    """The instrument lost its settings. Its safe state has been restored and its output is off."""


class SwitchedOff(InstrumentError):
    """The output went off with its settings intact: by hand, or by the instrument's own protection."""


class MeasurementLost(InstrumentError):
    """An impedance point or a waveform was lost on the way. It can be taken again."""
