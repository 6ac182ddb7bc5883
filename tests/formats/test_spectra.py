import json

import numpy as np
import pytest

from bench.errors import InputError
from tests.formats.made_up import FREQUENCY, IMPEDANCE, assert_spectrum, points, read, said

LAYOUTS = {
    "gamry": "EXPLAIN\nTAG\tEISGALV\nOCVCURVE\tTABLE\t2\n\tPt\tT\tVf\n\t#\ts\tV\n\t0\t1\t3.7\n\t1\t2\t3.7\n"
    "ZCURVE\tTABLE\n\tPt\tTime\tFreq\tZreal\tZimag\tZmod\tZphz\n\t#\ts\tHz\tohm\tohm\tohm\t°\n"
    + points("\t{n}\t{n}\t{f}\t{re}\t{im}\t{mod}\t{deg}")
    + "FRACURVE\tTABLE\t2\n\tPt\tT\tV\tI\n\t0\t1\t2\t3\n\t1\t2\t3\t4\n",
    "biologic": "EC-Lab ASCII FILE\nNb header lines : 5\n\nEwe ctrl range : min = 0,00 V, max = 5,00 V\n"
    "freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg\tRe(Y)/Ohm-1\tPhase(Y)/deg\t\n"
    + points("{f:.7E}\t{re:.7E}\t{-im:.7E}\t{mod:.7E}\t{deg:.7E}\t1\t{-deg:.7E}").replace(".", ","),
    "zplot": "ZPLOT2 ASCII\n  Data Points: 99\n"
    "  Freq(Hz)\tAmpl\tBias\tTime(Sec)\tZ'(a)\tZ''(b)\tGD\nEnd Comments\n"
    + points("{f}\t0.01\t0\t{n}\t{re}\t{im}\t0"),
    "z60w": '"Z60W Data File: Version 1.1"\n0,2,0,1,0.1,10000\n31\n'
    "\"  Freq (Hz)    Ampl     Bias   Time(Sec)   Z'(a)    Z''(b)    GD\"\n"
    + points("{f},0,0,0,{re},{im},0"),
    "solartron smart": "Result Number,Sweep Number,Time,Frequency (Hz),Temperature ('C),"
    "Impedance Magnitude (Ohms),Impedance Phase Degrees ('),Admittance Magnitude (S)\n"
    + points("{n},1,{hms(n)},{f},-,{mod},{deg},{1 / mod}"),
    "nova": "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)\n"
    + points("{n};{f};{re};{-im};{mod};{-deg};{n}").replace(".", ","),
    "parstat": "Frequency (Hz)\tZre (ohms)\tZim (ohms)\t\n0\t0\t0\t\n" + points("{f}\t{re}\t{im}\t"),
    "versastudio": "<Application>\nName=VersaStudio\n</Application>\n<Segment1>\nType=2\n"
    "Definition=Segment #, Frequency(Hz), E Real, E Imag, Z Real, Z Imag, Z2 Real, Z2 Imag, 0\n"
    + points("0,{f},1,2,{re},{im},0,0")
    + "</Segment1>\n<Graph1>\n1,2,3\n",
    "ch instruments": "Instrument Model:  CHI660E\nInit E (V) = 0\n\n"
    "Freq/Hz, Z'/ohm, Z\"/ohm, Z/ohm, Phase/deg\n\n" + points("{f}, {re}, {im}, {mod}, {deg:.1f}"),
    "palmsens, whose Z'' is negated": "Date and time:,2025-01-01 00:00:00\nNotes:\nCH 1: Fixed at 31 freqs\n"
    "freq / Hz,neg. Phase / °,Idc / uA,Z / Ohm,Z' / Ohm,Z'' / Ohm,Cs / F\n"
    + points("{f},{-deg},1,{mod},{re},{-im},1"),
    "digatron": "Measurement ID;1\n\nTime Stamp;Step;Status;Prog Time;SetFreq;Zreal1;Zimg1;ActFreq;\n"
    ";;;;[EIS];[EIS];[EIS];[EIS];\n4/27/2017 1:00:00 PM;3;MSG;01:00:00.000;Hello;;;;\n"
    + points("4/27/2017 1:00:00 PM;3;EIS;01:00:00.000;{f * 1.01};{re * 1e3};{im * 1e3};{f};"),
    "bdf labels": "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm\n" + points("{f},{re},{im}"),
    "bdf polar": "frequency_hertz,absolute_impedance_ohm,phase_degree\n" + points("{f},{mod},{deg}"),
    "zahner text": "Number  Frequency/Hz  Impedance/Ohm  Phase/deg  Significance\n"
    + points("{n}  {f}  {mod}  {deg}  1"),
    "biologic, with a name after the rows end": "freq/Hz\t|Z|/Ohm\tPhase(Z)/deg\tx\tR/Ohm\t\tEwe-Ece/V\n"
    + points("{f}\t{mod}\t{deg}\t0.5\t99"),
    "impedance.py": "# freq,Re(Z),Im(Z)\n" + points("{f},{re},{im}"),
    "numpy": "# f (Hz) Zre (ohm) Zim (ohm)\n" + points("{f} {re} {im}"),
    "no header": points("{f},{re},{im}"),
    "no header, -Im": points("{f}\t{re}\t{-im}"),
    "no header, seven columns": points("{n + 0.5}\t1\t{f}\t{re}\t{-im}\t{mod}\t{deg}"),
    "no header, complex": points("{f},({re}{im:+}j)"),
    "complex": "f,Z (mOhm)\n" + points("{f},{re * 1e3}{im * 1e3:+}i"),
    "milliohms, kHz": "f [kHz];Re [mΩ];-Im [mΩ]\n" + points("{f / 1e3};{re * 1e3};{-im * 1e3}"),
    "mHz": "f/mHz,R/uOhm,X/uOhm\n" + points("{f * 1e3},{re * 1e6},{im * 1e6}"),
    "a row of units": "Title\nFreq,Zreal,Zimag\n(Hz),(mohm),(mohm)\n" + points("{f},{re * 1e3},{im * 1e3}"),
    "names with units": "freq_hz,z_real_mohm,neg_z_imag_mohm\n" + points("{f},{re * 1e3},{-im * 1e3}"),
    "joined units": "freqHz,ZrealmOhm,ZimagmOhm\n" + points("{f},{re * 1e3},{im * 1e3}"),
    "angular": "omega,Z′,−Z″\n" + points("{f * 6.283185307},{re},{-im}"),
    "units in cells": "f,Re,Im\n" + points("{f} Hz,{re * 1e3} mΩ,{im * 1e3} mΩ"),
    "radians untold": "f,|Z|,phase\n" + points("{f},{mod},{rad}"),
    "degrees untold": "f,|Z|,phase\n" + points("{f},{mod},{deg}"),
    "a header that Excel spoilt": "freq/Hz,Re(Z)/Ohm,#NAME?,|Z|/Ohm,Phase(Z)/deg\n"
    + points("{f},{re},{-im},{mod},{deg}"),
    "two-line header cells": '"Frequency\n(Hz)","Zre\n(mohm)","Zim\n(mohm)"\n'
    + points("{f},{re * 1e3},{im * 1e3}"),
    "pandas index": ",frequency,real,imag\n" + points("{n},{f},{re},{im}"),
    "markdown": "| f | Re | Im |\n|---|---|---|\n" + points("| {f} | {re} | {im} |"),
}
PLAIN = "Frequency (Hz),Z' (Ω),-Z'' (Ω)\n" + points("{f:.6e},{re:.6e},{-im:.6e}")
AS_PEOPLE_SAVE = {
    "names with symbols": "Frequency f (Hz),Z' (real) [Ω],Imaginary (Z'') [Ω]\n" + points("{f},{re},{im}"),
    "a unit alone": "w (rad/s),real_part,z_neg_imag\n" + points("{f * 6.283185307},{re},{-im}"),
    "angular": "Angular frequency (1/s),Z',—Z''\n" + points("{f * 6.283185307},{re},{-im}"),
    "minus taken for a formula": "freq/Hz,Re(Z)/mOhm,#NAME?\n" + points("{f},{re * 1e3},{-im * 1e3}"),
    "units above": "kHz,mOhm,mOhm\nf,Zre,Zim\n" + points("{f / 1e3},{re * 1e3},{im * 1e3}"),
    "a setting in milliohms": "Shunt: 10 mOhm\nRange (mOhm): 30\nf,Zre,Zim\n" + points("{f},{re},{im}"),
    "R": '"f","Zre","Zim"\n' + points('"{n + 1}",{f},{re},{im}'),
    "pandas, no names": ",0,1,2\n" + points("{n},{f},{re},{im}"),
    "pandas, first row short": ",f,Zre,Zim,temp\n" + points("{n},{f},{re},{im},{n or ''}"),
    "lines in quotes": '"f,Zre,Zim"\n' + points('"{f},{re},{im}"'),
    "lines in the first cell": "f,Zre,Zim;;\n" + points("{f},{re},{im};;"),
    "aligned": "Freq (Hz)  Z real (Ohm)  Z imag (Ohm)\n" + points("{f:12.6e} {re:14.6e} {im:14.6e}"),
}
LAYOUTS |= AS_PEOPLE_SAVE


@pytest.mark.parametrize(
    "header",
    [
        "f,Re(Z)/Ohm,Im(Z)/Ohm,Re(Z)/Ohm.1,Im(Z)/Ohm.1",
        "f,Zre_25C,Zim_25C,Zre_35C,Zim_35C",
        "f,Z1 real,Z1 imag,Z2 real,Z2 imag",
    ],
)
def test_neighbouring_spectra_with_tags_on_their_names(tmp_path, header):
    first, second = read(tmp_path, header + "\n" + points("{f},{re},{im},{2 * re},{2 * im}")).spectra
    assert_spectrum(first)
    assert_spectrum(second, 2 * IMPEDANCE)


def test_bands_that_do_not_overlap_are_one_sweep(tmp_path):
    order = np.r_[20:31, 10:20, 0:10]
    text = "f,Re,Im\n" + points("{f},{re},{im}", IMPEDANCE[order], FREQUENCY[order])
    (spectrum,) = read(tmp_path, text).spectra
    assert_spectrum(spectrum, IMPEDANCE[order], FREQUENCY[order])


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    (spectrum,) = read(tmp_path, LAYOUTS[name]).spectra
    assert_spectrum(spectrum)


@pytest.mark.parametrize("change", [str.lower, str.upper])
@pytest.mark.parametrize("name", ["gamry", "biologic", "zplot", "nova", "digatron", "versastudio"])
def test_letter_case(tmp_path, name, change):
    assert_spectrum(read(tmp_path, change(LAYOUTS[name])).spectra[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("separator", "mark", "end"), [(";", ",", "\r\n"), ("\t", ",", "\r"), ("  ", ",", "\n")]
)
def test_saved_again(tmp_path, encoding, separator, mark, end):
    text = PLAIN.replace(",", separator).replace(".", mark).replace("\n", end)
    assert_spectrum(read(tmp_path, text, encoding).spectra[0])


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_code_pages(tmp_path, encoding):
    text = "f (Hz),|Z| (mΩ),phase (°)\n" + points("{f},{mod * 1e3},{deg}")
    assert_spectrum(read(tmp_path, text.replace("Ω", "?"), encoding).spectra[0])


AMBIGUOUS = [
    (
        "All in mOhm\nf,Re,Im\n" + points("{f},{re * 1e3},{im * 1e3}"),
        "speaks of",
        {"units": "impedance=mohm"},
    ),
    ("f,Re,Im\n" + points("{f},{re},{-im}"), "--positive-imag", {"positive_imag": "capacitive"}),
    ("f,Re,-Im\n" + points("{f},{re},{im}"), "--positive-imag", {"positive_imag": "inductive"}),
    ("f,|Z|,phase/deg\n" + points("{f},{mod},{-deg}"), "--positive-imag", {"positive_imag": "capacitive"}),
    ("f,|Z|,phase/deg\n" + points("{f},{mod},{rad}"), "--units phase=", {"units": "phase=rad"}),
    ("f,|Z|,phase/rad\n" + points("{f},{mod},{deg}"), "--units phase=", {"units": "phase=deg"}),
    (
        "F,RE (MOHM),IM (MOHM)\n" + points("{f},{re * 1e3},{im * 1e3}"),
        "--units imp",
        {"units": "impedance=mohm"},
    ),
    ("F (MHZ),RE,IM\n" + points("{f * 1e3},{re},{im}"), "--units frequency", {"units": "frequency=mHz"}),
    ("a,b,c\n" + points("{f},{re},{-im}"), "--columns", {"columns": "frequency,real,-imag"}),
    (
        "f,b (mohm),c (mohm)\n" + points("{f},{re * 1e3},{im * 1e3}"),
        "--columns",
        {"columns": "real=2,imag=c (mohm)"},
    ),
    (points("{f},{mod},{deg}"), "--columns", {"columns": "f,modulus,phase"}),
    (points("{f},{mod},{rad}"), "--columns", {"columns": "f,modulus,phase"}),
    (points("{re},{im},{n},{f}"), "--columns", {"columns": "re,im,_,f"}),
    ("f,Re,Im\n" + points("{n},{f},{re},{im}"), "shifted", {"columns": "_,frequency,real,imag"}),
    ("n,f,Re,Im,x\n" + points("{f},{re},{im},1"), "shifted", {"columns": "frequency,real,imag"}),
    ("f,Re,Im,|Z|\n" + points("{f},{re},{im},{mod * 1e3}"), "not the modulus", {"columns": "real=2,imag=3"}),
    ("f,Re,Re,Im\n" + points("{f},{re},{mod},{im}"), "--columns real=2", {"columns": "real=2"}),
    *(
        (head + points("{f},{re * 1e3},{im * 1e3}" + tail), "--units imp", {"units": "impedance=mohm"})
        for head, tail in [
            ("Impedance (mΩ)\nf,Re,Im\n", ""),
            ("f,Re,Im,unit\n", ",mOhm"),
            ("F_HZ,RE_MOHM,IM_MOHM\n", ""),
        ]
    ),
]


@pytest.mark.parametrize(("text", "message", "cure"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, message, cure):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
    assert_spectrum(read(tmp_path, text, **cure).spectra[0])


def test_the_sign_is_never_misread_without_a_header(tmp_path):
    random, right = np.random.default_rng(1), 0
    for _ in range(100):
        frequency = np.logspace(random.uniform(2, 5), random.uniform(-3, 0), random.integers(15, 60))
        s = 2j * np.pi * frequency
        arc = 10 ** random.uniform(-1, 1) / (1 + (10 ** random.uniform(-4, 0) * s) ** random.uniform(0.5, 1))
        impedance = 1 + arc + 10 ** random.uniform(-7, -4) * s + 10 ** random.uniform(-2, 0) / np.sqrt(s)
        impedance *= 10 ** random.uniform(-3, 3) * (1 + 0.005 * random.normal(size=(len(s), 2)) @ [1, 1j])
        text = points(random.choice(["{f},{re},{im}", "{f},{re},{-im}"]), impedance, frequency)
        try:
            assert_spectrum(read(tmp_path, text).spectra[0], impedance, frequency)
            right += 1
        except InputError:
            pass
    assert right >= 95


def test_a_cut_anywhere_in_the_last_row_never_gives_a_shorter_number(tmp_path):
    row = len(PLAIN.splitlines()[-1])
    for cut in range(2, row + 1):
        found = read(tmp_path, PLAIN[:-cut])
        assert_spectrum(found.spectra[0], IMPEDANCE[:-1], FREQUENCY[:-1])
        assert "line 32" in said(found)
    assert_spectrum(read(tmp_path, PLAIN[:-1]).spectra[0])


@pytest.mark.parametrize("form", [".8g", ".6f", ""])
def test_a_cut_number_is_told_by_the_rest_of_its_column(tmp_path, form):
    text = "f,Re,Im\n" + points("{f},{re},{im:" + form + "}")
    assert len(read(tmp_path, text[:-1]).spectra[0].frequency) == 31
    assert "cut off, and was dropped" in said(read(tmp_path, text[:-6]))


@pytest.mark.parametrize(
    "row", ["1e2,#N/A,0.1", "1e2,,0.1", "1e2,inf,0.1", "1e2,0.1", "1e2,0,1,0.1", "paused"]
)
def test_a_damaged_row_is_dropped_and_said(tmp_path, row):
    lines = PLAIN.splitlines(keepends=True)
    found = read(tmp_path, "".join([*lines[:11], row + "\n", *lines[11:]]))
    assert_spectrum(found.spectra[0])
    assert "line 12" in said(found)


SECOND = IMPEDANCE + 0.01
DOWN, UP = points("{f},{re},{im}"), points("{f},{re},{im}", SECOND[::-1], FREQUENCY[::-1])
TWO_SWEEPS = {
    "one after another": "f,Re,Im\n" + DOWN + points("{f},{re},{im}", SECOND),
    "down and up": "f,Re,Im\n" + DOWN + UP,
    "a header each": "f,Re,Im\n" + DOWN + "\nSecond\nf,Re,-Im\n" + points("{f},{re},{-im}", SECOND),
    "side by side": "f,Re,Im,f,Re,Im\n" + points("{f},{re},{im},{f},{re + 0.01},{im}"),
    "one frequency column": "f,Re1,Im1,Re2,Im2\n" + points("{f},{re},{im},{re + 0.01},{im}"),
    "named, interleaved": "cell,f,Re,Im\n" + points("a,{f},{re},{im}\nb,{f},{re + 0.01},{im}"),
    "by SOC, interleaved": "soc,f,Re,Im\n" + points("20,{f},{re},{im}\n80,{f},{re + 0.01},{im}"),
}


@pytest.mark.parametrize("name", TWO_SWEEPS)
def test_sweeps_are_told_apart(tmp_path, name):
    first, second = read(tmp_path, TWO_SWEEPS[name]).spectra
    assert_spectrum(first)
    assert sorted(second.impedance.real) == pytest.approx(sorted(SECOND.real))


@pytest.mark.parametrize(
    "order", [[*range(15), 13, *range(14, 31)], np.random.default_rng(0).permutation(31)]
)
def test_overlapping_bands_and_shuffled_rows_are_one_sweep(tmp_path, order):
    (spectrum,) = read(
        tmp_path, "f,Re,Im\n" + points("{f},{re},{im}", IMPEDANCE[order], FREQUENCY[order])
    ).spectra
    assert_spectrum(spectrum, IMPEDANCE[order], FREQUENCY[order])


def test_conditions_stay_with_each_spectrum(tmp_path):
    header = "cycle,time/h,SOC,T (K),U/mV,f,Re,Im\n"
    rows = points("5,2,80,298.15,3900,{f},{re},{im}") + points("9,3,20,308.15,3500,{f},{re},{im}")
    spectra = read(tmp_path, header + rows).spectra
    found = [(s.cycle, s.time, s.soc, s.temperature, s.voltage) for s in spectra]
    assert np.array(found) == pytest.approx(np.array([(5, 7200, 0.8, 25, 3.9), (9, 10800, 0.2, 35, 3.5)]))


def test_a_palmsens_session(tmp_path):
    arrays = {"Frequency": FREQUENCY, "ZRe": IMPEDANCE.real, "ZIm": -IMPEDANCE.imag}
    values = [
        {"Description": name, "DataValues": [{"V": v} for v in array]} for name, array in arrays.items()
    ]
    session = {
        "Type": "PalmSens.DataFiles.SessionFile",
        "Measurements": [{"EISDataList": [{"DataSet": {"Values": values}}]}],
    }
    assert_spectrum(read(tmp_path, json.dumps(session) + "\ufeff", "utf-16").spectra[0])
    with pytest.raises(InputError, match="not a whole PalmSens session"):
        read(tmp_path, json.dumps(session)[:-40], "utf-16")


def test_a_zahner_file(tmp_path):
    arrays = np.array([FREQUENCY, np.abs(IMPEDANCE), np.angle(IMPEDANCE)], ">f8")
    data = bytes.fromhex("0000ffffffff") + (30).to_bytes(6, "big") + arrays.tobytes()
    assert_spectrum(read(tmp_path, data).spectra[0])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path, data[:-8])
