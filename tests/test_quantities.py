import pytest

from bench.errors import InputError
from bench.quantities import at_least, at_most, parse_quantity, show


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("250 mAh", "charge", 0.25),
        ("250mah", "charge", 0.25),
        ("2.5 AH", "charge", 2.5),
        ("1e-3 A", "current", 0.001),
        ("50 µA", "current", 5e-5),
        ("50 μA", "current", 5e-5),
        ("50\u00a0uA", "current", 5e-5),
        ("−.5 ma", "current", -5e-4),
        ("C/26", "rate", 1 / 26),
        ("c / 2", "rate", 0.5),
        ("2C/3", "rate", 2 / 3),
        ("0.5 C", "rate", 0.5),
        ("500 mC", "rate", 0.5),
        ("25 °C", "temperature", 25),
        ("25℃", "temperature", 25),
        ("-10 degC", "temperature", -10),
        ("298.15 K", "temperature", 25),
        ("212 °F", "temperature", 100),
        ("2 K", "temperature difference", 2),
        ("10 mHz", "frequency", 0.01),
        ("1 MHz", "frequency", 1e6),
        ("3.5 KHZ", "frequency", 3500),
        ("1.5 h", "time", 5400),
        ("2 Days", "time", 172800),
        ("100 ms", "time", 0.1),
        ("3 mΩ", "resistance", 0.003),
        ("3 m\u2126", "resistance", 0.003),
        ("80 nH", "inductance", 8e-8),
        ("12.5%", "share", 0.125),
    ],
)
def test_quantities_as_people_type_them(text, kind, value):
    assert parse_quantity(text, kind) == (pytest.approx(value, rel=1e-12), kind)


@pytest.mark.parametrize(
    ("text", "kind", "cure"),
    [
        ("4.2", "voltage", "4.2 V"),
        ("4,2 V", "voltage", "4.2 V"),
        ("2,500 mAh", "charge", "no separator"),
        ("2 500 mAh", "charge", "250 mAh"),
        ("500 MA", "current", "milli or mega"),
        ("4200 MV", "voltage", "milli or mega"),
        ("2500 MAH", "charge", "milli or mega"),
        ("10 mhz", "frequency", "mHz or MHz"),
        ("10 MHZ", "frequency", "mHz or MHz"),
        ("10 Mhz", "frequency", "mHz or MHz"),
        ("10 m", "time", "30 min"),
        ("1:30", "time", "30 min"),
        ("1 Ah", "current", "not a current"),
        ("nan V", "voltage", "4.2 V"),
        ("inf V", "voltage", "4.2 V"),
        ("1e999 V", "voltage", "out of range"),
        ("10² V", "voltage", "not a voltage"),
        ("C/0", "rate", "divides by zero"),
    ],
)
def test_what_is_ambiguous_or_no_quantity_is_refused_with_its_cure(text, kind, cure):
    with pytest.raises(InputError, match=cure):
        parse_quantity(text, kind)


def test_a_suggested_limit_is_never_on_the_wrong_side():
    assert (show(2 / 3, "A"), at_most(2 / 3, "A"), at_most(0.3, "A")) == ("666.7 mA", "666.6 mA", "300 mA")
    assert at_least(1 / 3, "A") == "333.4 mA"
