import numpy as np
import plotly.graph_objects
import pytest

from bench.analysis.summary import stored_summary
from bench.spectrum import Spectrum
from bench.storage.journal import Journal
from bench.storage.reading import open_run
from bench.storage.records import Event
from bench.storage.writing import write_run
from bench.views.report import write_report, write_summaries
from bench.views.web.units import duration, quantity
from tests.benchmarks.long_run import build_long_run, capacity_ah
from tests.storage.runs import HEADER
from tests.views.pages import FREQUENCY, MARKUP, arc, axis_titles, read_page, write_marked_up_run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    build_long_run(folder / "aging.h5", cycles=40, samples=8000)
    spectra = [
        arc(0.01 + 0.01 * soc + 0.001 * (25 - degrees), soc=soc, temperature=degrees)
        for degrees in (25.0, 5.0)
        for soc in (0.1, 0.5, 0.9)
    ]
    write_run(folder / "spectra.h5", HEADER, {}, spectra=spectra)
    return folder


@pytest.fixture(scope="module")
def aging(folder):
    return read_page(write_report([folder / "aging.h5"], folder / "aging.html"))


@pytest.fixture(scope="module")
def spectra(folder):
    return read_page(write_report([folder / "spectra.h5"], folder / "spectra.html"))


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (quantity(0.0043, "ohm"), "4.3 mΩ"),
        (quantity(-0.045, "Ah"), "−45 mAh"),
        (quantity(6.6e-8, "H"), "66 nH"),
        (quantity(3500, "Hz"), "3.5 kHz"),
        (quantity(None, "V"), "–"),
        (duration(187_200), "52 h"),
    ],
)
def test_units_suit_the_size(shown, expected):
    assert shown == expected


def test_nyquist_is_in_milliohms_with_equal_axes_and_the_arc_upward(spectra):
    figure = spectra.figures["Nyquist, 25 °C"]
    assert axis_titles(figure) == ["Re Z (mΩ)", "−Im Z (mΩ)"]
    assert (figure["layout"]["yaxis"]["scaleanchor"], figure["layout"]["yaxis"]["scaleratio"]) == ("x", 1)
    for trace in figure["data"][:2]:  # measured and fitted at 10 %: a circle of radius 10 about 21
        assert np.hypot(np.subtract(trace["x"], 21), trace["y"]) == pytest.approx(10, rel=1e-3)
        assert max(trace["y"]) == pytest.approx(10, rel=1e-2)
    assert figure["data"][-1]["marker"]["colorbar"]["title"]["text"] == "State of charge (%)"


def test_temperatures_are_compared_at_one_state_of_charge(spectra):
    measured = spectra.figures["Nyquist, 50 % SOC"]["data"][::2]
    assert {trace["name"]: round(min(trace["x"])) for trace in measured} == {"25 °C": 15, "5 °C": 35}


def test_parameters_are_drawn_against_soc_with_error_bars(spectra):
    warm = next(trace for trace in spectra.figures["R0"]["data"] if trace["name"] == "25 °C")
    assert (warm["x"], warm["y"]) == ([10, 50, 90], pytest.approx([11, 15, 19], rel=1e-3))
    assert len(warm["error_y"]["array"]) == 3
    assert "Kramers–Kronig test: 6 of 6 pass" in spectra.figures


def test_fade_is_the_true_capacity_and_the_curves_end_at_it(aging):
    measured = aging.figures["Capacity fade"]["data"][0]
    assert measured["y"] == pytest.approx(capacity_ah(np.arange(1, 41)), rel=1e-5)
    last = aging.figures["Charge and discharge curves"]["data"][-2]
    assert max(filter(None, last["x"])) == pytest.approx(capacity_ah(40), rel=1e-3)


def test_a_long_run_also_shows_its_last_steps(aging):
    whole, latest = (aging.figures[title]["data"][0]["x"] for title in ("The whole run", "The last 15 steps"))
    assert latest[-1] == whole[-1] and 15 < latest[-1] - latest[0] < 20  # hours
    assert "simulated" in aging.text and "completed" in aging.text


def test_every_figure_is_valid_plotly_and_every_axis_has_a_unit(aging, spectra):
    for figure in (aging.figures | spectra.figures).values():
        plotly.graph_objects.Figure(figure)
        assert all(title.endswith(")") for title in axis_titles(figure))


def test_runs_are_overlaid_and_an_unreadable_one_is_named(cli, folder, tmp_path):
    other = build_long_run(tmp_path / "aging.h5", cycles=3, samples=300)
    (tmp_path / "bad.h5").touch()
    done = cli("report", other, folder / "aging.h5", tmp_path / "bad.h5")
    assert done.returncode == 1 and "bad.h5 is empty" in done.stderr
    page = read_page(tmp_path / "comparison.html")
    points = [trace for trace in page.figures["Capacity fade"]["data"] if trace["mode"] == "markers"]
    assert [len(trace["x"]) for trace in points] == [3, 40]
    assert (
        len({trace["name"] for trace in points}) == len({trace["marker"]["color"] for trace in points}) == 2
    )
    assert "bad.h5 is empty" in page.text


def test_only_an_earlier_report_is_overwritten(cli, tmp_path):
    run = tmp_path / "run.h5"
    write_run(run, HEADER, {})
    before = run.read_bytes()
    assert cli("report", run).returncode == cli("report", run).returncode == 0
    for out in (run, tmp_path):
        assert cli("report", run, "--out", out).returncode == 2
    assert run.read_bytes() == before


def test_a_missing_run_writes_nothing(cli, tmp_path):
    done = cli("report", tmp_path / "none.h5")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])


def test_a_tripped_run_opens_with_the_reason(tmp_path):
    journal = Journal.create(tmp_path / "run.h5", HEADER)
    journal.add_sample((0.0, 4.3, 1.0, np.nan, np.nan, 0, 0, 2))
    journal.add_event(Event("tripped", "4.3 V is over the limit.", 0.0))
    journal.finish("tripped")
    page = read_page(write_report([journal.path], tmp_path / "run.html"))
    assert page.text.index("4.3 V is over the limit.") < page.text.index("Over time")
    assert page.figures["The whole run"]["data"][-1]["text"] == ["tripped: 4.3 V is over the limit."]


def test_spectra_that_are_empty_or_not_numbers_do_not_spoil_the_report(tmp_path):
    holed = arc(0.01).impedance.copy()
    holed[3] = np.nan
    spectra = [
        Spectrum(np.empty(0), np.empty(0, complex), usable=False),
        Spectrum(FREQUENCY, holed * np.nan),
        Spectrum(FREQUENCY, np.zeros_like(holed)),
        Spectrum(FREQUENCY, holed),
    ]
    write_run(tmp_path / "run.h5", HEADER, {"time": np.arange(3.0)}, spectra=spectra)
    page = read_page(write_report([tmp_path / "run.h5"], tmp_path / "run.html"))
    assert max(filter(None, page.figures["Nyquist"]["data"][-1]["y"])) == pytest.approx(10, rel=1e-2)
    assert "Spectrum 0" in page.text


def test_markup_stays_text(tmp_path):
    page = read_page(write_report([write_marked_up_run(tmp_path / "run.h5")], tmp_path / "run.html"))
    assert "img" not in page.tags and page.text.count(MARKUP) > 6
    assert "<" not in str(page.figures)


def test_fits_are_reported_without_their_run(folder, tmp_path):
    summary = stored_summary(open_run(folder / "spectra.h5"))
    page = read_page(write_summaries([summary], tmp_path / "fits.html"))
    assert "Bode, 50 % SOC" in page.figures and "Protocol" not in page.text
