import numpy as np
import pytest

from bench.errors import InputError
from bench.storage.records import Flag
from tests.formats.made_up import LOG, ROWS, assert_log, assert_spectrum, points, read, said, samples

NEWARE_WORDS = '{["Rest", "CC Chg", "CC DChg"][w]}'


def nested(cycle_head, step_head, record_head, record):
    text = f"{cycle_head}\n,{step_head}\n,,{record_head}\n"
    for row in ROWS:
        if row["ts"] == 0:
            step = samples("{step}," + NEWARE_WORDS + ",0.5", [row])
            text += f"1,1.0,0.9,{step}" if row["n"] == 1 else "2,1.0,0.9\n" * (row["step"] == 1) + f",{step}"
        text += samples(",," + record, [row])
    return text


LAYOUTS = {
    "bdf": "Test Time / s,Voltage / V,Current / A,Cycle Count / 1\n" + samples("{t},{v},{i},{cycle}"),
    "old arbin": "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,"
    "Charge_Capacity,Discharge_Capacity,dV/dt\n"
    + samples("{n},{t},{1.5e9 + t},{ts},{step},{cycle},{i},{v},{qc},{qd},0"),
    "new arbin": "Data Point,Date Time,Test Time (s),Step Time (s),Cycle Index,Step Index,Current (A),"
    "Voltage (V),ACR (Ohm),Charge Capacity (Ah),Discharge Capacity (Ah),Aux_Temperature_1 (C)\n"
    + samples("{n},\t09/20/2024 {hms(t)}.000,{t},{ts},{cycle},{step},{i},{v},,{qc},{qd},25"),
    "neware": "DataPoint,Cycle Index,Step Index,Step Type,Time,Total Time,Current(mA),Voltage(V),"
    "Capacity(mAh),Spec. Cap.(mAh/g)\n"
    + samples("{n},{cycle},{step}," + NEWARE_WORDS + ",{hms(ts)},{hms(t)},{i * 1e3},{v},{q * 1e3},7"),
    "neware, step clock alone": "Record Index,Status,JumpTo,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),"
    "Relative Time(h:min:s.ms),Absolute Time\n"
    + samples(
        "{n}," + NEWARE_WORDS + ",1,{cycle},{step},{i * 1e3},{v},{q * 1e3},{hms(ts)}.000,2020-01-02 {hms(t)}"
    ),
    "neware, nested": nested(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)",
        "Step Index,Step Type,Capacity(Ah)",
        "DataPoint,Time,Total Time,Current(A),Voltage(V)",
        "{n},{hms(ts)},{hms(t)},{i},{v}",
    ),
    "old neware, nested": nested(
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)",
        "Step ID,Step Name,Cap(mAh)",
        "Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA),Cap(mAh)",
        "{n},{hms(ts)}:000,{v * 1e3},{i * 1e3},{q * 1e3}",
    ).replace(",", "\t"),
    "maccor": "Today's Date\t03/28/2022 12:50:27 PM\nDate of Test:\t08/23/2021\n"
    "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\tES\t\n"
    + samples(
        '{n}\t{cycle - 1}\t{step}\t  0d {hms(t)}.00\t  0d {hms(ts)}.00\t{q}\t{abs(i)}\t{v}\t{"RCD"[w]}\t0\t'
    ),
    "maccor in minutes": "Rec#,Cyc#,Step,Test (Min),Step (Min),Amp-hr,Amps,Volts,MD\n"
    + samples('{n},{cycle},{step},{t / 60},{ts / 60},{q},{abs(i)},{v},{"RCD"[w]}'),
    "digatron": "Measurement ID,585\n\n"
    "Time Stamp,Step,Status,Prog Time,Step Time,Cycle,Voltage,Current,Capacity,\n"
    ",,,,,,[V],[A],[Ah],\n"
    + samples(
        '11/27/2018 8:41:18 PM,{step},{["PAU", "CHA", "DCH"][w]},{hms(t)}.000,{hms(ts)}.000,0,{v},{i},{net},'
    )
    + "\0\n",
    "digatron with units in names": "Step,Program Duration#s,Voltage#V,Current#mA,AhAccu#Ah\n"
    + samples("{step},{t},{v},{i * 1e3},{net}"),
    "biologic": "BT-Lab ASCII FILE\nNb header lines : 3\nmode\tNs\ttime/s\tcontrol/V/mA\tEcell/V\tI/mA\t"
    "(Q-Qo)/mA.h\tcycle number\t\n"
    + samples("1\t{int(step > 2)}\t{t:.7E}\t9\t{v:.7E}\t{i * 1e3:.7E}\t{net * 1e3:.7E}\t{cycle - 1}").replace(
        ".", ","
    ),
    "basytec": "~Resultfile from Basytec\n~\n"
    "~Time[h] t-Step[h] Line Command U[V] I[A] Ah[Ah] T1[°C] Cyc-Count\n"
    + samples('{t / 3600} {ts / 3600} {step} {["Pause", "Charge", "Discharge"][w]} {v} {i} {net} 25 {cycle}'),
    "gamry": "EXPLAIN\nCURVE\tTABLE\t9\n\tPt\tT\tVf\tIm\tVu\n\t#\ts\tV\tA\tV\n"
    + samples("\t{n}\t{t}\t{v}\t{i}\t0"),
    "a row of units with counts": "t,I,U,cycle,step\ns,mA,V,1,1\n"
    + samples("{t},{i * 1e3},{v},{cycle},{step}"),
    "a time of 0 at each step's start": "Test Time / s,Step ID,Current / A,Voltage / V\n"
    + samples("{t * (ts > 0)},{step},{i},{v}"),
    "t beside T": "T,t,I,U\n" + samples("25,{t},{i},{v}"),
    "plain": "time,current,voltage\n" + samples("{t},{i},{v}"),
    "pybamm, where positive current discharges": "Time [h],Current [A],Voltage [V]\n"
    + samples("{t / 3600},{-i},{v}"),
    "German": "Zeit in min;Strom in mA;Spannung in V\n" + samples("{t / 60};{i * 1e3};{v}").replace(".", ","),
    "thousands": "t/s;I/mA;U/V\n" + samples("{t:,.1f};{i * 1e3:,.0f};{v:.4f}").translate({44: ".", 46: ","}),
    "dates alone": "Timestamp,I (A),U (V)\n" + samples("2024-03-01T{hms(t)}+01:00,{i},{v}"),
    "Unix time": "time,I,U\n" + samples("{1.7e9 + t},{i},{v}"),
    "mA shown by the counter": "t/s,I,U,Q/Ah\n" + samples("{t},{i * 1e3},{v},{q}"),
    "hours shown by the counter": "t,I/A,U,Q/Ah\n" + samples("{t / 3600},{i},{v},{q}"),
    "hours shown by the dates": "t,I,U,date\n" + samples("{t / 3600},{i},{v},13.02.2024 {hms(t)}"),
    "a sign shown by the counters": "t,I,U,Q charge,Q discharge\n" + samples("{t},{abs(i)},{v},{qc},{qd}"),
    "newest first": "time,current,voltage\n" + samples("{t},{i},{v}", ROWS[::-1]),
    "a repeated header": "t,I,U\n"
    + samples("{t},{i},{v}", ROWS[:30])
    + "t,I,U\n"
    + samples("{t},{i},{v}", ROWS[30:]),
    "a remark on the way": "t,I,U\n"
    + samples("{t},{i},{v}", ROWS[:30])
    + "Paused, by user\n"
    + samples("{t},{i},{v}", ROWS[30:]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    assert_log(read(tmp_path, LAYOUTS[name]))


def test_a_chinese_export(tmp_path):
    assert_log(read(tmp_path, "总时间,电流(mA),电压(V)\n" + samples("{hms(t)},{i * 1e3},{v}"), "gbk"))


AMBIGUOUS = [
    (samples("{t},{i},{v}"), "--columns", {"columns": "time,current,voltage"}),
    ("t,I,U\n" + samples("{t / 3600},{i},{v}"), "--units time=h", {"units": "time=h"}),
    ("t,I,U\n" + samples("{t},{i * 1e3},{v}"), "--units current=mA", {"units": "current=mA"}),
    ("t,I,U\n" + samples("{t},{i},{v * 1e3}"), "--units voltage=mV", {"units": "voltage=mV,current=A"}),
    ("t,I,U\n" + samples("{hms(t)[:5]},{i},{v}"), "--units time=h", {"units": "time=h"}),
    ("t/s,I/A,U,Q/Ah\n" + samples("{t},{i * 1e3},{v},{q}"), "times the integral", {"units": "current=mA"}),
    ("t,I (A/g),U\n" + samples("{t},{i},{v}"), "--units current", {"units": "current=A"}),
    ("t;I;U\n" + samples("{t};{i};{v:.3f}").replace(".", ","), "--decimal", {"decimal": "comma"}),
    ("t,I,U,U\n" + samples("{t},{i},{v},1"), "--columns voltage=3", {"columns": "voltage=3"}),
    ("t,I,U,way\n" + samples('{t},{abs(i)},{v},{"RCD"[w]}'), "--columns state", {"columns": "state=way"}),
    (
        "Test Time / s,Voltage / V,Current / A\n" + samples("{t},{v},{-i}"),
        "--positive-current",
        {"positive_current": "discharge"},
    ),
]


@pytest.mark.parametrize(("text", "message", "cure"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, message, cure):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
    assert_log(read(tmp_path, text, **cure))


def log(time, current, voltage):
    return "time/s,I/A,U/V\n" + "".join(
        f"{t},{i},{v}\n" for t, i, v in zip(time, current, voltage, strict=True)
    )


def test_a_lone_discharge_with_positive_current_is_a_discharge(tmp_path):
    found = read(tmp_path, log(range(0, 3601, 36), [2] * 101, np.linspace(4.1, 3, 101)))
    assert [(step.kind, step.discharge_ah) for step in found.steps] == [("discharge", pytest.approx(2))]
    assert "sign was turned" in said(found)


def test_a_hold_a_new_current_and_a_noisy_rest_are_found(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.002, 100)
    current = np.r_[[1] * 50, np.geomspace(0.95, 0.05, 50), noise, [-1] * 50, [-0.1] * 50]
    voltage = np.r_[np.linspace(3.6, 4.2, 50), [4.2] * 50, [4.19] * 100, np.linspace(4.1, 3, 100)]
    steps = read(tmp_path, log(range(0, 3000, 10), current, voltage)).steps
    assert [(step.kind, step.first_sample) for step in steps] == [
        ("charge", 0),
        ("hold", 50),
        ("rest", 100),
        ("discharge", 200),
        ("discharge", 250),
    ]


def test_a_drive_cycle_is_one_cycle_and_keeps_its_charge(tmp_path):
    current = np.repeat(np.random.default_rng(0).normal(-1, 2, 1000), 3)
    voltage = 4.1 + np.cumsum(current) / 3600 + 0.03 * current
    steps = read(tmp_path, log(range(3000), current, voltage)).steps
    assert {step.cycle for step in steps} == {1}
    net = sum(step.charge_ah - step.discharge_ah for step in steps)
    assert net == pytest.approx(np.trapezoid(current) / 3600, rel=1e-6)


def test_the_time_before_a_steps_first_sample_is_counted(tmp_path):
    late = [row for row in ROWS if row["ts"]]
    steps = read(tmp_path, "time,step time,current,voltage\n" + samples("{t},{ts},{i},{v}", late)).steps
    assert [step.charge_ah - step.discharge_ah for step in steps] == pytest.approx([0, 1, 0, -0.9] * 2)


def test_a_counter_that_is_wrong_is_not_believed(tmp_path):
    found = read(tmp_path, "t/s,I/A,U,Q/Ah\n" + samples("{t},{i},{v},{q * 0.6}"))
    assert_log(found)
    assert "disagree" in said(found)


def test_nothing_is_counted_while_the_counter_stood_still(tmp_path):
    paused = [row | {"t": row["t"] + 86400 * (row["n"] > 8)} for row in ROWS]
    found = read(tmp_path, "t/s,I/A,U,Q/Ah\n" + samples("{t},{i},{v},{q}", paused))
    assert found.steps[1].charge_ah == pytest.approx(1)
    assert np.flatnonzero(found.samples["flags"] & Flag.AFTER_GAP).tolist() == [8]


def test_one_wild_time_adds_no_charge(tmp_path):
    found = read(tmp_path, "t,I,U\n" + samples("{t + 1e6 * (n == 8)},{i},{v}"))
    assert found.steps[1].charge_ah == pytest.approx(1)
    assert "out of line on line 9" in said(found)


def test_a_rounded_current_yields_to_the_counter_and_a_missing_probe_is_no_temperature(tmp_path):
    text = "test_time_s,current_A,voltage_V,capacity_Ah,temperature_1_C\n"
    found = read(tmp_path, text + samples("{t},{i * 1.8e-4:.4f},{v},{q * 1.8e-4},0"))
    assert found.steps[3].discharge_ah == pytest.approx(0.9 * 1.8e-4)
    assert np.isnan(found.samples["temperature"]).all()


def test_a_clock_that_passes_midnight(tmp_path):
    found = read(tmp_path, "time,I,U\n" + samples("{hms((t + 80000) % 86400)},{i},{v}"))
    assert found.samples["time"] == pytest.approx(LOG.t + 80000)


@pytest.mark.parametrize("day", ["{1 + d:02}/03/2024", "03/{1 + d:02}/2024", "{1 + d} Mar 2024"])
def test_day_and_month_are_told_by_the_turn_of_the_day(tmp_path, day):
    rows = [row | {"d": (row["t"] + 80000) // 86400} for row in ROWS]
    found = read(tmp_path, "date,I,U\n" + samples(day + " {hms((t + 80000) % 86400)},{i},{v}", rows))
    assert_log(found)
    assert found.start == 1709251200 + 80000  # 1 March 2024


def test_date_and_time_of_day_in_two_columns(tmp_path):
    rows = [row | {"t": row["t"] * 20 + 3600} for row in ROWS]
    found = read(
        tmp_path, "Date,Time,I,U\n" + samples("2024-03-0{1 + t // 86400},{hms(t % 86400)},{i},{v}", rows)
    )
    assert found.samples["time"] == pytest.approx(LOG.t * 20)


def test_rows_in_no_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="runs backwards"):
        read(tmp_path, "t,I,U\n" + samples("{t},{i},{v}", np.random.default_rng(0).permutation(ROWS)))


def test_spectra_among_samples_know_their_step(tmp_path):
    text = "time/s,I/A,U/V,f,Re,Im\n" + samples("{t},{i},{v},0,0,0", ROWS[:17])
    text += points("{2521 + n},0,4.0,{f},{re},{im}") + samples("{t},{i},{v},0,0,0", ROWS[17:])
    found = read(tmp_path, text)
    (spectrum,) = found.spectra
    assert_spectrum(spectrum)
    assert (spectrum.step, spectrum.cycle, spectrum.time) == (2, 1, 2521)
    assert np.count_nonzero(found.samples["flags"] & Flag.EXCITED) == 31


@pytest.mark.parametrize(
    "text",
    [
        "cycle,capacity\n1,2.0\n2,1.9\n3,1.7\n",
        "Cycle number;Q charge/mA.h;Q discharge/mA.h\n0;2100;2000\n1;1950;1900\n2;1800;1700\n",
        "discharge,voltage,time,capacity,soh\n1,3.2,3690,2.0,100\n2,3.3,3600,1.9,95\n3,3.3,3500,1.7,85\n",
        "Cycle_Index,Test_Time(s),Current(A),Voltage(V),Discharge_Capacity(Ah)\n1,9,0,3,2\n2,19,0,3,3.9\n3,29,0,3,5.6\n",
        "cycle,capacity\n3,-1.7\n1,-2\n1,-2\n2,-1.9\n",
    ],
)
def test_tables_of_capacity(tmp_path, text):
    found = read(tmp_path, text)
    assert [(step.kind, step.cycle) for step in found.steps] == [("discharge", n) for n in (1, 2, 3)]
    assert [step.discharge_ah for step in found.steps] == pytest.approx([2, 1.9, 1.7])
    assert not found.samples


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycle,capacity\n1,2000\n2,1900\n", "--units capacity=mAh"),
        ("cycle,capacity (mAh/g)\n1,150\n2,149\n", "mAh/g"),
        ("cell,cycle,capacity\na,1,2\na,2,1.9\nb,1,2.1\nb,2,2\n", "line 4: cycle 1 comes again"),
    ],
)
def test_tables_of_capacity_that_are_unclear(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


AS_PEOPLE_SAVE = {
    "units alone": "Hours,Applied current (mA),Ewe-Ece/V\n" + samples("{t / 3600},{i * 1e3},{v}"),
    "nanoseconds": "timestamp,I/A,U/V\n" + samples("{(1_700_000_000 + t) * 10**9},{i},{v}"),
    "packed dates": "timestamp,I/A,U/V\n" + samples("20240131{hms(t).replace(':', '')},{i},{v}"),
    "first row short": ",time,current,voltage,temp\n" + samples("{n},{t},{i},{v},{25 if t else ''}"),
    "a count that stands still": "time,current,voltage,cycle\n" + samples("{t},{i},{v},1"),
    "bdf from 0": "Test Time / s,Voltage / V,Current / A,Cycle Count / 1\n"
    + samples("{t},{v},{i},{cycle - 1}"),
    "an error code": "time,current,voltage\n" + samples("{t},{i},{v}") + "99999,9999,3.4\n",
}


@pytest.mark.parametrize("name", AS_PEOPLE_SAVE)
def test_as_people_save(tmp_path, name):
    assert_log(read(tmp_path, AS_PEOPLE_SAVE[name]))


def test_a_set_point_is_not_taken_for_the_current(tmp_path):
    with pytest.raises(InputError, match="--columns current="):
        read(tmp_path, "time,Set current (A),voltage\n" + samples("{t},{i},{v}"))


def test_minutes_with_no_unit_are_not_taken_for_seconds(tmp_path):
    text = "time,current,voltage\n" + samples("{t / 60 + 0.5},{i},{v}")
    with pytest.raises(InputError, match="time=min"):
        read(tmp_path, text)


def test_a_log_of_discharges_alone(tmp_path):
    rows = [row for row in ROWS if row["i"] < 0]
    found = read(tmp_path, "cycle,time,current,voltage\n" + samples("{cycle},{ts},{-i},{v}", rows))
    assert [step.discharge_ah for step in found.steps] == pytest.approx([0.9, 0.9])


def test_two_cells_are_not_made_one(tmp_path):
    with pytest.raises(InputError, match="names 2 cells"):
        read(tmp_path, "cell,time,current,voltage\n" + samples("A,{t},{i},{v}") + samples("B,{t},{i},{v}"))
