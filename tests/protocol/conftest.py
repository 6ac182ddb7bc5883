import textwrap

import pytest

from bench.errors import InputError
from bench.protocol.loading import load_campaign
from bench.protocol.values import Document

CELL = """\
name: plain
capacity: 2 Ah
full: 4.2 V
empty: 3.0 V
limits:
  max_voltage: 4.25 V
  min_voltage: 2.9 V
  max_charge_current: 1C
  max_discharge_current: 2C
  max_temperature: 50 degC
  min_charge_temperature: 5 degC
"""
BENCH = """\
name: everything
instruments:
  smu: {model: keysight-b2900, address: "TCPIP0::127.0.0.1::5025::SOCKET"}
  analyzer: {model: hioki-im3590, address: "TCPIP0::127.0.0.1::3500::SOCKET"}
  chamber: {model: watlow-f4t, address: "TCPIP0::127.0.0.1::5026::SOCKET"}
"""


def _source(name, text):
    return Document(name, textwrap.dedent(text)) if isinstance(text, str) and ":" in text else text


@pytest.fixture
def cell_text():
    return CELL


@pytest.fixture
def bench_text():
    return BENCH


@pytest.fixture
def load():
    """A campaign from texts or shipped names. Given a list of steps, the first is on line 2."""

    def run(protocol, bench=BENCH, cell=CELL, **parameters):
        if isinstance(protocol, list):
            protocol = "steps:\n" + "".join(f"- {step}\n" for step in protocol)
        sources = _source("p.yaml", protocol), _source("b.yaml", bench), _source("c.yaml", cell)
        return load_campaign(*sources, parameters)

    return run


@pytest.fixture
def step(load):
    """The last of some steps, as read."""
    return lambda *steps, **files: load(list(steps), **files).protocol.steps[-1]


@pytest.fixture
def errors(load):
    """The lines of the refusal."""

    def run(*arguments, **keywords):
        with pytest.raises(InputError) as refusal:
            load(*arguments, **keywords)
        return str(refusal.value).splitlines()

    return run
