"""Campaigns on the doubles, with the simulated truth at hand to compare against."""

import json
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import bench
from bench import simulation
from bench.engine.recorder import Observer
from bench.engine.runner import Outcome, Resumption
from bench.protocol.loading import load_campaign
from bench.protocol.values import Document
from bench.workflows.campaign import resume_run, start_run
from bench.workflows.controller import Audience

MODELS = {
    "smu": {"smu": "keithley-2450", "analyzer": "hioki-im3590"},
    "supply-load": {"supply": "rigol-dp832", "load": "rigol-dl3021", "analyzer": "hioki-im3590"},
    "broadband": {"smu": "keysight-b2900", "chamber": "watlow-f4t", "probe": "keithley-dmm6500"},
}


def plain_cell(soc=50, capacity="1 Ah", ohms=0.05, limits="", simulation=""):
    """A straight OCV from 3 to 4 V behind one resistor, so that every figure follows from algebra."""
    return f"""
name: plain
capacity: {capacity}
full: 4.0 V
empty: 3.0 V
limits: {{max_voltage: 4.05 V, min_voltage: 2.95 V, max_charge_current: 1C, max_discharge_current: 1C,
         {limits}}}
simulation:
  soc: {soc} %
  ocv: {{soc: [0, 1], voltage: [3.0, 4.0]}}
  circuit: R0
  parameters: {{R0: {ohms}}}
  {simulation}
"""


def bench_text(kind="smu", **extras):
    """`extras` adds keys to the instrument of that name."""
    instruments = {
        name: {"model": model, "address": f"TCPIP0::127.0.0.1::{port}::SOCKET", **extras.get(name, {})}
        for port, (name, model) in enumerate(MODELS[kind].items(), start=5025)
    }
    return json.dumps({"name": kind, "instruments": instruments})


def fault(kind, at, **more):
    return {"simulation": {"faults": [{"fault": kind, "at": at, **more}]}}


def protocol_text(*steps, sample_every="10 s"):
    return f"name: test\nsample_every: {sample_every}\nsteps:\n" + "".join(f"  - {step}\n" for step in steps)


def campaign_of(protocol, bench_file, cell):
    """Each is a file's text, or the name of a shipped one."""
    texts = {"protocol": protocol, "bench": bench_file, "cell": cell}
    return load_campaign(*(Document(name, text) if ":" in text else text for name, text in texts.items()))


@dataclass
class Rehearsal:
    run: bench.Run
    lab: object
    outcome: Outcome


class NoEstimators:
    """Spares a test of the engine the start of a second process."""

    def __init__(self, path):
        self._jobs = 0

    def keep_up_with(self, jobs):
        self._jobs = len(jobs)

    def collect(self):
        finished, self._jobs = [[]] * self._jobs, 0
        return finished

    def wait(self, seconds):
        pass

    def close(self):
        pass


@contextmanager
def _watching_the_lab(estimators, prepare):
    labs, build_lab = [], simulation.build_lab

    def build_and_keep(*arguments):
        labs.append(build_lab(*arguments))
        if prepare:
            prepare(labs[-1])
        return labs[-1]

    with mock.patch.object(simulation, "build_lab", build_and_keep):
        if estimators:
            yield labs
        else:
            with mock.patch("bench.workflows.controller.Estimating", NoEstimators):
                yield labs


def rehearse(
    path, protocol, bench_file="smu", cell=None, *, seed=0, estimators=False, prepare=None, observer=None
):
    """`prepare` is given the lab before the run starts."""
    campaign = campaign_of(protocol, bench_file, cell or plain_cell())
    with _watching_the_lab(estimators, prepare) as labs:
        outcome = start_run(campaign, path, True, seed, Audience(observer or Observer()))
    return Rehearsal(bench.open_run(path), labs[0], outcome)


def go_on(path, *, force=False, skip=False, prepare=None):
    with _watching_the_lab(False, prepare) as labs:
        outcome = resume_run(path, Resumption(force, skip), None, Audience())
    return Rehearsal(bench.open_run(path), labs[0], outcome)


def at_time(seconds, action):
    """A `prepare` that does something to the lab at that simulated time."""
    return lambda lab: lab.world.schedule((action, "test"), seconds, lambda: action(lab))


def current_after(lab, seconds=60.0):
    """What still flows in the true cell a while after the run."""
    lab.clock.sleep(seconds)
    lab.advance()
    return lab.cell.current
