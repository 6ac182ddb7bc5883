"""Whatever a user's script sends, in whatever order, a double answers or queues an error."""

import math
import random
import re
from contextlib import suppress

import pytest

from instruments.sim.lab import DOUBLES
from instruments.sim.scpi import ScpiError
from instruments.sim.settings import FAULTS, Heating, Nonlinearity
from tests.sim.benches import Client, make_lab, paper_cell

WORDS = (
    *("0", "1", "2", "3", "10", "64", "-1", "0.5", "1E-3", "1E-9", "3.6", "4.2", "-4", "200", "1E30"),
    *(
        "ON",
        "OFF",
        "CURR",
        "VOLT",
        "LIST",
        "FIX",
        "TIM",
        "CH1",
        "CH3",
        "N",
        "BATT",
        "EXT",
        "CC",
        "CV",
        "REAL",
    ),
    *(
        "ASC",
        "READ",
        "REL",
        "TST",
        "OUT",
        "COMM",
        "SLIM",
        "HIMP",
        "GUAR",
        "ZERO",
        "PROT5",
        "LAST",
        "C",
        "(@1)",
    ),
    *('"defbuffer1"', '"b"', '"VOLT"', '"TEMP"', '"Empty"'),
)


def takes(kind, word):
    try:
        kind(word)
    except ScpiError:
        return False
    return True


def some_message(command, chance):
    header = re.sub(r"[][]", "", command.pattern).replace("#", chance.choice(["", "1", "3", "9"]))
    header = header.replace("<f>", chance.choice(["CURR", "VOLT"])).replace(
        "<p>", chance.choice(["OCP", "OVP"])
    )
    kinds = [
        *command.required,
        *[*command.optional, *[command.more or str] * 2][: chance.choice([0, 0, 1, 3])],
    ]
    return f"{header} " + ",".join(
        chance.choice([w for w in WORDS if takes(kind, w)] or WORDS) for kind in kinds
    )


def pester(model, seed, messages):
    chance = random.Random(seed)
    lab = make_lab(model, impedance=paper_cell, heating=Heating(50, 5), nonlinearity=Nonlinearity(1.0))
    client, commands = Client(lab), [c for c in lab.doubles[model]._commands if c.pattern != "*RST"]
    for _ in range(messages):
        with suppress(OSError):
            client.wait(chance.choice([0, 0, 0.01]))
            if chance.random() < 0.1:
                client.wire.open(0.1)
            client.send(some_message(chance.choice(commands), chance))
        if chance.random() < 0.01:
            lab.inject(model, chance.choice(FAULTS), 0.05)
    return lab.cell


@pytest.mark.parametrize("model", DOUBLES)
def test_no_sequence_of_commands_and_faults_breaks_a_double(model):
    cell = pester(model, seed=0, messages=1000)
    assert math.isfinite(cell.voltage)
    assert cell.soc == pytest.approx(0.5 + cell.charge_ah)
