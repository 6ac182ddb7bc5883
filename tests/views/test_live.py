import shutil
import socket
import sys
import time
from contextlib import closing

import pytest
from starlette.testclient import TestClient

from bench.storage.journal import Journal
from bench.storage.ownership import hold_run
from bench.storage.records import Progress, StepRecord
from bench.storage.writing import write_run
from bench.views.live import make_app
from tests.storage.runs import HEADER, make_run
from tests.views.pages import MARKUP, Page, write_marked_up_run


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def client(folder):
    return TestClient(make_app(folder), base_url="http://127.0.0.1:8750")


def text(client, url="/cards"):
    return " ".join(Page(client.get(url).text).text.split())


def test_a_card_tells_running_from_hung_from_dead(folder, client):
    assert "No runs here yet" in text(client)
    with hold_run(folder / "a.h5"), closing(Journal.create(folder / "a.h5", HEADER)) as journal:
        assert "running" in text(client)
        journal.add_sample((1e9, 3.7, -0.05, 25.0, 0.5, 0, 2, 0))
        journal.put_step(StepRecord(0, "discharge", 0, 1, 0.0, 1.0, cycle=2))
        journal.commit(progress=Progress("discharge at 50 mA", 0.25, 7200, 1, time.time()))
        for expected in (
            "3.7000 V −50.00 mA 25.0 °C",
            "Step 0, cycle 2: discharge at",
            "25 % done, about 2 h",
        ):
            assert expected in text(client)
        journal.commit(progress=Progress("rest", 0.25, 7200, 1, time.time() - 600))
        assert "1 not responding" in text(client) and "Last sample 10 min ago" in text(client)
    assert "1 interrupted" in text(client)


def test_bad_files_get_a_message_and_the_others_are_served(folder, client):
    whole = make_run(folder / "whole.h5", 0).read_bytes()
    (folder / "empty.h5").touch()
    (folder / "half.h5").write_bytes(whole[: len(whole) // 2])
    for expected in ("is empty", "is truncated", "whole.h5 completed"):
        assert expected in text(client)
    assert client.get("/part/timeline?name=half.h5").status_code == 200
    (folder / "half.h5").write_bytes(whole)
    assert "half.h5 completed" in text(client)


def test_an_unchanged_part_is_not_sent_again(folder, client):
    write_marked_up_run(folder / "run.h5")
    first = client.get("/part/timeline?name=run.h5")
    again = client.get("/part/timeline?name=run.h5", headers={"X-Shown": first.headers["X-Version"]})
    assert Page(first.text).figures and again.status_code == 204
    assert MARKUP in text(client)


def test_a_run_made_again_under_the_same_name_is_drawn_afresh(folder, client):
    for volts in (3.0, 4.0):
        (folder / "run.h5").unlink(missing_ok=True)
        write_run(folder / "run.h5", HEADER, {"time": [0.0, 1.0], "voltage": [volts, volts]})
        (figure,) = Page(client.get("/part/timeline?name=run.h5").text).figures.values()
        assert figure["data"][0]["y"] == [volts, volts]


def test_watching_changes_no_run(folder, client):
    path = make_run(folder / "dead.h5", 0, None)
    before = path.read_bytes(), path.with_name("dead.h5.journal").read_bytes()
    for part in ("card", "overview", "timeline", "estimates"):
        assert client.get(f"/part/{part}?name=dead.h5").status_code == 200
    assert client.post("/cards").status_code == 405
    assert (path.read_bytes(), path.with_name("dead.h5.journal").read_bytes()) == before


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege on Windows")
def test_nothing_outside_the_folder_is_served(folder, client):
    outside = folder.parent / "outside.h5"
    write_run(outside, HEADER, {})
    (folder / "link.h5").symlink_to(outside)
    shutil.copy(outside, folder / "in side #1 50%.h5")
    assert "1 run " in text(client)
    assert (
        client.get("/" + client.get("/cards").text.partition('href="')[2].partition('"')[0]).status_code
        == 200
    )
    for name in ("link.h5", "../outside.h5", "..%2Foutside.h5", outside):
        assert client.get(f"/run?name={name}").status_code == 404
        assert "no such run" in text(client, f"/part/card?name={name}")


def test_the_host_header_is_checked(folder, client):
    def status(client, host):
        return client.get("/", headers={"Host": host}).status_code

    assert [status(client, host) for host in ("localhost:1", "LOCALHOST", "[::1]:8750")] == [200] * 3
    assert [status(client, host) for host in ("lab-pc.test", "localhost.test:8750", "")] == [400] * 3
    assert status(TestClient(make_app(folder, ["Lab-PC.test"])), "lab-pc.test:8750") == 200


def test_a_wrong_folder_or_a_taken_port_gets_a_message(cli, folder):
    assert cli("watch", folder / "none").returncode == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("watch", folder, "--port", taken.getsockname()[1])
    assert done.returncode == 2 and "--port" in done.stderr
