"""The manual's examples run, its commands exist, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
import typer.main

import bench
from bench.cli.main import app
from bench.errors import InputError
from bench.protocol.loading import load_bench, load_campaign, load_cell
from bench.protocol.values import Document
from tests.support import ROOT, cellbench

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.h5"
    done = cellbench("demo", "--out", path)
    assert done.returncode == 0, done.stderr
    run = bench.open_run(path)
    run.printed = done.stdout
    return run


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copy(demo.path, tmp_path / "demo.h5")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), names)
    assert len(names) > 1


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "yaml")], ids=len)
def test_yaml_examples_load(text):
    document = Document("example.yaml", text)
    if re.search(r"^instruments:", text, re.M):
        assert load_bench(document).instruments
    elif re.search(r"^capacity:", text, re.M):
        assert load_cell(document).capacity_ah > 0
    else:
        refusals = []
        for bench_name, cell in (
            ("broadband", "nca-18650"),
            ("broadband", "lfp-26650"),
            ("smu", "nca-18650"),
        ):
            try:
                assert load_campaign(document, bench_name, cell).protocol.steps
                return
            except InputError as refusal:
                refusals.append(str(refusal))
        pytest.fail("\n".join(refusals))


@each_page
def test_shell_examples_use_real_commands_and_options(page):
    commands = typer.main.get_command(app).commands
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    for words in (shlex.split(line, comments=True) for line in lines if line.startswith("cellbench ")):
        known = {
            name for option in commands[words[1]].params for name in (*option.opts, *option.secondary_opts)
        }
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known | {"--help"}, words


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )


def test_the_demo_shows_every_kind_of_measurement(demo):
    assert {"charge", "hold", "discharge", "ocv", "prs", "sweep"} <= {step.kind for step in demo.steps}
    assert [result.error for result in demo.results if result.error] == []
    assert all(heading in demo.printed for heading in ("Cycles", "OCV", "Fit of"))
    assert demo.path.with_suffix(".html").stat().st_size > 1_000_000
