import subprocess
import sys

import pytest

import instruments
from instruments import catalog
from instruments.clock import VirtualClock
from instruments.rig import Rig
from instruments.transport import InstrumentSpec
from tests.support import ROOT

PLUGIN = """
from instruments import IDENTITY, Driver, Marker, Model, Thermometer

class Probe(Driver, Thermometer):
    identity_pattern = "ACME"
    markers = (IDENTITY, Marker("*OPC?", "1"))
    settings = safe_settings = lambda self: []
    temperature = lambda self: 21.0

MODEL = Model("acme-probe", "acme_probe:Probe", thermometer=True)
"""


def specs(**models):
    return [InstrumentSpec(name, model, name) for name, model in models.items()]


def test_a_supply_and_a_load_make_one_source_and_either_alone_goes_one_way():
    both = catalog.source_ranges(specs(load="rigol-dl3021", psu="rigol-dp832", smu="keithley-2450"))
    currents = {key: (each.max_charge_current, each.max_discharge_current) for key, each in both.items()}
    assert currents == {"smu": (1.05, 1.05), "psu+load": (3, 40)}
    assert not both["psu+load"].holds_while_discharging
    assert catalog.source_ranges(specs(psu="rigol-dp832"))["psu"].max_discharge_current == 0
    assert catalog.source_ranges(specs(load="rigol-dl3021"))["load"].max_charge_current == 0


def test_the_supplys_third_channel_reaches_only_five_volts():
    spec = InstrumentSpec("psu", "rigol-dp832", "", {"channel": 3})
    assert catalog.source_ranges([spec])["psu"].max_voltage == 5


@pytest.mark.parametrize("name", catalog.model_names())
def test_each_driver_fills_the_roles_that_its_model_claims(name):
    rig = Rig(specs(it=name), lambda _: None, VirtualClock())
    filled = {
        role
        for role in ("source", "analyzer", "player", "chamber", "thermometer")
        if getattr(rig, role + "s")
    }
    assert filled == catalog.model(name).roles != set()


def test_another_package_adds_a_model_through_its_entry_point(tmp_path, monkeypatch, request):
    (tmp_path / "acme_probe.py").write_text(PLUGIN, encoding="utf-8")
    metadata = tmp_path / "acme_probe-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: acme-probe\nVersion: 1\n", encoding="utf-8")
    entry = "[cellbench.drivers]\nacme-probe = acme_probe:MODEL\n"
    (metadata / "entry_points.txt").write_text(entry, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    catalog._plugins.cache_clear()
    request.addfinalizer(catalog._plugins.cache_clear)
    assert "acme-probe" in catalog.model_names()
    assert Rig(specs(t="acme-probe"), lambda _: None, VirtualClock()).thermometers["t"].temperature() == 21


def test_the_exports_exist_and_are_loaded_late():
    assert all(getattr(instruments, name) for name in instruments.__all__)
    code = "import sys, instruments.errors; sys.exit('numpy' in sys.modules or 'pyvisa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
