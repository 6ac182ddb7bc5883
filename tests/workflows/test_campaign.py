import json

import h5py
import pytest

import bench
from tests.rehearsal import bench_text, fault, plain_cell, protocol_text

STEPS = "parameters: {minutes: 1}\n" + protocol_text("discharge: {current: 1C, for: $minutes min}")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.yaml").write_text(STEPS, encoding="utf-8")
    (tmp_path / "c.yaml").write_text(plain_cell(), encoding="utf-8")
    return ("p.yaml", "--bench", "smu", "--cell", "c.yaml", "--sim")


def test_run_logs_plainly_and_stores_what_it_was_given(cli, files, tmp_path):
    done = cli("run", *files, "--set", "minutes=3", "--seed", "5")
    assert (done.returncode, done.stderr) == (0, "")
    assert "step 0: discharge at 1 A for 3 min -> 0:03:00" in done.stdout and "\x1b" not in done.stdout
    (path,) = (tmp_path / "data").iterdir()
    with h5py.File(path) as file:
        assert (file.attrs["status"], file.attrs["seed"], file.attrs["simulated"]) == ("completed", 5, True)
        assert file["config/protocol"].asstr()[()] == STEPS
        assert file["steps/discharge_ah"][0] == pytest.approx(0.05, rel=0.01)
    assert json.loads(cli("status", path, "--json").stdout)["samples"] == 19

    before = path.read_bytes()
    assert cli("run", *files, "--out", path).returncode == 2
    assert path.read_bytes() == before
    assert cli("resume", path).returncode == 0


@pytest.mark.parametrize(
    "extra", [("--set", "minutes=-1"), ("--seed", "-1"), ("--out", "p.yaml/run.h5"), ("--cell", "nothing")]
)
def test_bad_input_exits_2_before_a_run_file_exists(cli, files, tmp_path, extra):
    done = cli("run", *files, *extra)
    assert done.returncode == 2 and done.stderr
    assert not list(tmp_path.rglob("*.h5*"))


def test_python_raises_unless_the_run_completes_and_can_resume_it(files, tmp_path):
    (tmp_path / "b.yaml").write_text(bench_text(smu=fault("switched_off", "30 s")), encoding="utf-8")
    with pytest.raises(bench.CellbenchError, match="went off"):
        bench.run("p.yaml", bench="b.yaml", cell="c.yaml", sim=True, out="run.h5", parameters={"minutes": 2})
    assert bench.open_run("run.h5").status == "tripped"
    run = bench.resume("run.h5", force=True)
    assert run.steps[0].discharge_ah == pytest.approx(2 / 60, rel=0.01)
    assert len(run.results.where(estimator="capacity")) == 1
