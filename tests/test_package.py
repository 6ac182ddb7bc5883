"""What a user installs."""

import subprocess
import sys
import zipfile

import pytest

import bench
import instruments
from tests.support import ROOT


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = "import bench.cli.main as cli; print(cli.__file__); cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "init", tmp_path / "lab"],
        cwd=tmp_path / "site",
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0 and done.stdout.startswith(str(tmp_path))

    def files(folder, pattern):
        return {path.relative_to(folder) for path in folder.rglob(pattern) if "__pycache__" not in path.parts}

    for folder in ("protocols", "configs"):
        assert files(tmp_path / "lab" / folder, "*.yaml") == files(ROOT / folder, "*.yaml")
    assert files(ROOT / "bench", "*.*") <= files(tmp_path / "site" / "bench", "*.*")


@pytest.mark.parametrize("package", [bench, bench.estimators, instruments])
def test_every_public_name_exists(package):
    assert all(getattr(package, name) is not None for name in package.__all__)
    assert not hasattr(package, "no_such_name")


def test_help_loads_no_heavy_library():
    script = "import sys, bench.cli.main; print(*sorted({name.split('.')[0] for name in sys.modules}))"
    loaded = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, encoding="utf-8"
    ).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "scipy", "numba", "h5py", "pyvisa", "plotly"} & set(loaded.split())
