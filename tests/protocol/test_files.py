import random
import re

import pytest

from bench.errors import InputError
from bench.protocol.documents import shipped
from bench.protocol.forecast import forecast
from bench.protocol.loading import load_campaign
from bench.protocol.values import Document
from bench.views.plan import plan_text

LOOPS = """\
parameters: {rates: [C/2, 1C], n: 4}
steps:
  - for_each:
      name: rate
      in: $rates
      steps:
        - charge: {current: $rate, until: full, label: "at ${rate} for $$5"}
        - Discharge at C/$n until 3 V
"""
TYPED = "# für 25 °C\nsteps:\n  - temperature: 25 °C\n  - charge: {current: 900 µA, for: 1e-1 mah}\n"


def test_each_pass_of_a_for_each_has_its_own_value(load):
    (loop,) = load(LOOPS).protocol.steps
    assert [(loop.body(n)[0].current, loop.body(n)[1].current) for n in (1, 2)] == [(1, -0.5), (2, -0.5)]
    assert loop.body(2)[0].label == "at 1C for $5"


@pytest.mark.parametrize("rates", ["0.1 A, 0.2 A", "[0.1 A, 0.2 A]", ["0.1 A", "0.2 A"]])
def test_parameters_are_set_and_come_back_as_texts_that_set_the_same(load, rates):
    first = load(LOOPS, rates=rates, n=8).protocol
    assert [body[0].current for body in first.steps[0].bodies] == [0.1, 0.2]
    assert first.steps[0].body(1)[1].current == -0.25
    assert load(LOOPS, **first.parameters).protocol == first


def test_a_wrong_value_is_traced_to_where_it_was_set(errors):
    unknown, first, second = errors(LOOPS, rates="1 A, 2.5 A, 7", m=1)
    assert unknown.startswith("p.yaml:1: --set m: no such parameter")
    assert re.fullmatch(r"p.yaml:7: .*beyond.*rate = 2.5 A from --set rates\)", first)
    assert re.fullmatch(r"p.yaml:7: .*no unit.*rate = 7 from --set rates\)", second)


def test_the_errors_of_all_three_files_come_at_once(errors, bench_text, cell_text):
    found = errors(
        ["rest: 1", "charge: {current: 1C, until: 9 V, lable: x}", "rest: 1 s"],
        bench=bench_text.replace("im3590", "im359").replace(
            "TCPIP0::127.0.0.1::5026::SOCKET", "127.0.0.1:5026"
        ),
        cell=cell_text.replace("2 Ah", "2000").replace("empty: 3.0", "empty: 2.0"),
    )
    places = [line.partition(": ")[0] for line in found]
    assert places == ["c.yaml:2", "c.yaml:4", "b.yaml:4", "b.yaml:5", "p.yaml:2", "p.yaml:3", "p.yaml:3"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(load, tmp_path, encoding, newline):
    path = tmp_path / "p.yaml"
    path.write_bytes(TYPED.replace("\n", newline).encode(encoding))
    climate, charge = load(path).protocol.steps
    assert (climate.celsius, charge.current, charge.end.charge_ah) == pytest.approx((25, 9e-4, 1e-4))
    assert charge.where == f"{path}:4"


def test_a_guess_at_the_code_page_is_told_where_it_matters(load, errors, tmp_path):
    path = tmp_path / "p.yaml"
    path.write_bytes(TYPED.encode("cp1252"))
    assert not any("1252" in note for note in load(path).notes)
    path.write_bytes("name: Опыт\nsteps: [rest: 1 s]".encode("cp1251"))
    assert any("read as Windows-1252" in note for note in load(path).notes)
    path.write_bytes("steps: [temperature: 25 °C]".encode("gbk"))
    assert "save it as UTF-8" in errors(path)[-1]


def test_anchors_and_merges(load):
    text = "steps:\n- charge: &usual {current: 1 A, for: 1 h}\n- discharge: {<<: *usual, for: 1 s}"
    second = load(text).protocol.steps[1]
    assert (second.current, second.end.seconds) == (-1, 1)


def test_a_circuit_keeps_its_commas_between_braces(step):
    sweep = step("sweep: {amplitude: 9 mA, from: 1 kHz, to: 1 Hz, estimate: [{fit: {circuit: R0-p(R1,C1)}}]}")
    assert sweep.estimates[0].settings == {"circuit": "R0-p(R1,C1)"}


def _nested(loop, depth):
    step = "{rest: 1 s}"
    for level in range(depth):
        step = loop.replace("LEVEL", str(level)).replace("STEP", step)
    return f"steps: [{step}]"


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("", "p.yaml:1: the file is empty", id="empty"),
        pytest.param("- rest: 1 s", "p.yaml:1: a protocol file takes keys", id="list"),
        pytest.param("steps:\n\t- rest: 1 s", "p.yaml:2: .*spaces, not tabs", id="tab"),
        pytest.param("steps:\n- rest: {for: 1 s\n- rest: 1 s\n", "p.yaml:2: .*close the bracket", id="open"),
        pytest.param("steps: [rest: 1 s]\n---\nsteps: []", "p.yaml:3: a second document", id="two"),
        pytest.param("steps:\n- rest: 1 s\x07", "p.yaml:2: holds a control character", id="control"),
        pytest.param("steps: &self [*self]", "p.yaml:1: .*define that first", id="itself"),
        pytest.param("#" * 1_000_001, "limit of 1,000,000 bytes", id="size"),
        pytest.param("steps: " + "[" * 100_000, "limit of 40 levels", id="depth"),
        pytest.param(ALIASES, "limit of 100,000 values", id="aliases"),
        pytest.param("name: " + "x" * 5000, "limit of 2,000 characters", id="text"),
        pytest.param("".join(f"k{n}: 1\n" for n in range(9000)), "Stopped after 200 errors", id="errors"),
        pytest.param(_nested("{repeat: {times: 1, steps: [STEP]}}", 11), "limit of 10;", id="loops"),
        pytest.param(_nested("{repeat: {times: 1e9, steps: [STEP]}}", 2), "1,000,000,000,000", id="passes"),
        pytest.param(
            _nested(f"{{for_each: {{name: vLEVEL, in: {list(range(100))}, steps: [STEP]}}}}", 4),
            "limit of 20,000 different steps",
            id="values",
        ),
    ],
)
def test_what_is_not_yaml_or_is_too_large_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(Document("p.yaml", text))


def test_a_missing_or_binary_file(errors, tmp_path):
    assert "did you mean `ocv-c26`?" in errors("ocv_c26")[0]
    assert "no such protocol file" in errors(tmp_path)[0]
    (tmp_path / "run.h5").write_bytes(b"\x89HDF\r\n\x1a\n\0\0\0")
    assert "save it as UTF-8" in errors(tmp_path / "run.h5")[0]


def test_a_file_cannot_steer_the_terminal(errors):
    (error,) = errors(['rest: "\\e[2J\\n1"'])
    assert "\\x1b[2J\\n1" in error


def test_a_damaged_file_is_read_or_refused_but_never_crashes():
    names = {"protocol": "demo", "bench": "broadband", "cell": "lfp-26650"}
    texts = {kind: re.sub("#.*", "", shipped(kind)[name].read_text("utf-8")) for kind, name in names.items()}
    odd = ["", "0", "-1", "1e15", "1e-30", "[]", "{}", "[1]", "{a: b}", "x", "$x", "0 V", "1e15 A", "9 %"]
    chance, refused = random.Random(1), 0
    for _ in range(250):
        kind = chance.choice(list(texts))
        word = chance.choice(list(re.finditer(r"[^\s:,{}\[\]-][^:,{}\[\]\n]*", texts[kind])))
        damaged = texts | {kind: word.string[: word.start()] + chance.choice(odd) + word.string[word.end() :]}
        try:
            campaign = load_campaign(*(Document("f.yaml", text) for text in damaged.values()))
        except InputError as error:
            refused += 1
            assert all(re.match(r"f\.yaml:\d+: ", line) for line in str(error).splitlines())
        else:
            assert forecast(campaign).seconds > 0
            assert "nan" not in plan_text(campaign).split()
    assert 150 < refused < 250
