import io
import subprocess
import sys

import pytest

from bench.cli.main import main


@pytest.fixture
def cli(monkeypatch):
    """Run the command in this process, which is much quicker than `support.cellbench`."""

    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["cellbench", *map(str, arguments)])
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            with pytest.raises(SystemExit) as ending:
                main()
        return subprocess.CompletedProcess(arguments, ending.value.code or 0, out.getvalue(), err.getvalue())

    return run
