"""Runs whose plots are known from algebra, and a way to look at a page without a browser."""

import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np

from bench.spectrum import Spectrum
from bench.storage.records import Event, StepRecord
from bench.storage.writing import write_run
from tests.storage.runs import HEADER

MARKUP = '<img src=x onerror="window.hacked=1"></script><b>%{x}$a$'
FREQUENCY = np.geomspace(1e4, 0.1, 31)


def arc(series, **conditions):
    """A semicircle 20 mΩ wide, whose top is at 100 Hz."""
    return Spectrum(FREQUENCY, series + 0.02 / (1 + 1j * FREQUENCY / 100), **conditions)


def write_marked_up_run(path):
    """Every text that a user can set is markup."""
    header = replace(
        HEADER,
        name=MARKUP,
        cell={"name": MARKUP, "capacity_ah": 1.0},
        texts={"protocol": MARKUP},
        identities={MARKUP: MARKUP},
    )
    samples = {"time": np.arange(10.0), "voltage": np.full(10, 3.7), "current": np.zeros(10)}
    steps = [StepRecord(0, MARKUP, 0, 10, 0.0, 9.0, MARKUP, MARKUP)]
    spectra = [arc(0.01, label=MARKUP, warnings=(MARKUP,)), arc(0.03, label="plain")]
    write_run(path, header, samples, steps, spectra, events=[Event("gap", MARKUP, 5.0)])
    return path


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.figures, self.text, self.tags = {}, "", set()
        self.feed(html.partition("<script>")[0])

    def handle_starttag(self, name, pairs):
        self.tags.add(name)
        if "data-figure" in (attributes := dict(pairs)):
            self.figures[attributes["data-title"]] = json.loads(attributes["data-figure"])

    def handle_data(self, data):
        self.text += data + " "


def read_page(path):
    return Page(path.read_text(encoding="utf-8"))


def axis_titles(figure):
    axes = (axis for key, axis in figure["layout"].items() if key[1:5] == "axis")
    return [axis["title"]["text"] for axis in axes if axis["title"]["text"]]
