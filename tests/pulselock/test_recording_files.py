import datetime
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from maps import InputError, PulselockError
from pulselock import read_bursts, read_profile, read_response, read_spikes, read_trace
from pulselock.files.recordings import read_sweeps
from pulselock.files.selection import Selection

TIMES = [0.5, 12.25, 1300.125]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="data.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n12.25\n1300.125",
        "0.5, 12.25, 1300.125",
        "0.5 ms\n12.25 ms\n1300.125 ms",
        "Time (s)\n0,5\n12,25\n1300,125\n",
        "Cell 3, 4 May\n\nSPIKE TIMES [s]\n1300.125\n\n0.5\n12.25\n\n",
        'Bad "title\nSampling rate;10000\n;;\nUnit;Note;Spike time/s\n1;"a;b";0,5\n1;;12,25\n1;c;1.300,125',
        'sep=,\nnote,t\nx,0.5\n"two\nlines",12.25\nz,"1,300.125"',
        "# made by hand\n# unit  time (s)\n  1 \t 5e-1\n  1  12.25\n  1  1300.125",
        "unit\ttime\n\t(s)\n#1\t0.5\n#1\t12.25\n#1\t1 300.125",
        ",spike_time_s\n0,0.5\n1,12.25\n2,1300.125",
        "spike,when_ms,remark\n1,0.5,a\n2,12.25,b\n3,1300.125,c",
        "Cell 3;;\n;0.5;\n;12.25;\n;1300.125;",
    ],
)
def test_spike_times_as_people_save_them(saved, text):
    assert read_spikes(saved(text)).times.tolist() == TIMES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_end(saved, encoding, end):
    spikes = read_spikes(saved(end.join(["# Bötzinger", "time_ms", *map(str, TIMES)]), encoding))
    assert (spikes.times.tolist(), spikes.time_unit) == (TIMES, "ms")


@pytest.mark.parametrize(
    ("text", "message", "option", "times"),
    [
        ("1,5\n2,5", "line 1: .* two numbers.*option decimal", {"decimal": "comma"}, [1.5, 2.5]),
        ("time;x\n1,234;a\n2,500;a", "line 2: .* thousands", {"decimal": "point"}, [1234, 2500]),
        ("t;x\n1.234;0,5\n950;1", "point may mark", {"decimal": "comma"}, [950, 1234]),
        ("a,b\n1.0,2.0\n3.0,", "option column", {"column": "B"}, [2]),
        ("1.0 2.0\n3.0 4.0", "2 columns have no header.*option column", {"column": 2}, [2, 4]),
        (
            "unit,time\n1,0.5\n2,0.7",
            "2 values of unit.*option where",
            {"where": {"Unit": 2.0}},
            [0.7],
        ),
        ("sweep,time\n1,1.0\n1,5.0\n2,2.0", "values of sweep", {"where": {"sweep": 1}}, [1, 5]),
        ("kind,time\nspike,1.0\nstim,2.0", "values of kind", {"where": {"kind": "Stim"}}, [2]),
        (
            "hz,time\n" + "".join(f"{hz},{t}.5\n" for hz in (3, 4) for t in range(6)),
            "2 values of hz",
            {"where": {"hz": 4}},
            np.arange(6) + 0.5,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(saved, text, message, option, times):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_spikes(saved(text))
    assert read_spikes(saved(text), **option).times.tolist() == list(times)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1.0\noops\n3.0", "line 3: time must be a number"),
        ("1.0\n2.0\noops\n3.0", "line 3: column 1 must be a number"),
        ("time\n1.0\n2.0\ntime\n3.0", "line 4"),
        ("time\n1.0\n1_0", "line 3"),
        ("time\n1.0\n1e999", "line 3"),
        ("unit,time\n1,1.0\n1,\n1,3.0", "line 3: the time is missing"),
        ('time,note\n1.0,"open\n2.0,b', "line 2: .*quotes"),
        ("time\n1.5\n2,5", "decimal point on line 2 and a comma on line 3"),
        ("ISI (ms)\n1.0\n2.0", "names no times"),
        ("t,v\n" + "".join(f"{t},{np.sin(t)}\n" for t in range(30)), "option threshold"),
        ("", "no row of numbers"),
    ],
)
def test_a_faulty_row_is_refused_by_line(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_spikes(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5ms\n1.0\n2.0", "Line 1 .* was taken as a title"),
        ("O.5\n1.0\n2.0", "Line 1 .* was taken as a title"),
        ('time,note\n1.0,"a\n1.5,b"\n2.0,c', "A quote on line 2"),
    ],
)
def test_no_row_is_dropped_in_silence(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        assert read_spikes(saved(text)).times.tolist() == [1, 2]


def test_units_are_converted_on_request(saved):
    assert_allclose(read_spikes(saved("t (µs)\n1500"), time_unit="ms").times, [1.5])
    with pytest.raises(InputError, match="'samples' cannot be converted"):
        read_spikes(saved("t (samples)\n1500"), time_unit="ms")


def test_data_frames_and_arrays_are_tables():
    frame = pd.DataFrame({"Cell": ["a", "b", "a"], "Time (s)": [2.0, 5, 1]})
    assert read_spikes(frame, where={"cell": "a"}).times.tolist() == [1, 2]
    assert read_trace(np.array([[0, -60], [1, 20]])).values.tolist() == [-60, 20]
    with pytest.raises(InputError, match="2 values of Cell"):
        read_spikes(frame)


def test_a_trace_without_times_needs_its_sampling_interval(saved):
    with pytest.raises(InputError, match="option sampling_interval"):
        read_trace(saved("-60\n20\n-50"))
    assert read_trace(saved("-60\n20\n-50"), sampling_interval=0.5).time.tolist() == [0, 0.5, 1]


def test_marked_bursts_long_and_wide(saved):
    wide = "Muscle,Burst start G,Burst end G,Burst start H,Burst end H,Burst start I,Burst end I\n"
    wide += "a,1,2,5,7,,\nb,2,3,6,8,9,10"
    with pytest.raises(InputError, match="Muscle=a"):
        read_bursts(saved(wide))
    for text, where in (("Onset;Offset\n5;7\n1;2", None), (wide, {"muscle": "a"})):
        bursts = read_bursts(saved(text), where=where)
        assert (bursts.start.tolist(), bursts.end.tolist(), bursts.time_unit) == (
            [1, 5],
            [2, 7],
            "",
        )
    with pytest.raises(InputError, match="line 2: a burst lacks"):
        read_bursts(saved(wide.replace("5,7", "5,")), where={"muscle": "a"})


def write_xlsx(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [["Cell 3"], [], [None, "Time (s)", "Note"], [None, 0.5], [None, "12.25", "x"]]
    path = write_xlsx(tmp_path / "a.xlsx", notes=[["Read me"]], one=[*rows, [None, 1300.125]])
    assert read_spikes(path).times.tolist() == TIMES
    write_xlsx(path, one=rows, two=[["time"], [1], ["=A2+1"]])
    with pytest.raises(InputError, match=r"one, two\. Pick one with the option sheet"):
        read_spikes(path)
    assert len(read_spikes(path, sheet="one")) == 2
    with pytest.raises(InputError, match="line 3: time must be a number, not '=A2"):
        read_spikes(path, sheet="two")


SWEEPS = np.array([50 * np.sin(2 * np.pi * np.arange(3000) / n) for n in (300, 500)])


def write_abf(path):
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        from pyabf.abfWriter import writeABF1
    writeABF1(SWEEPS, str(path), 1e6 / 30, units="mV")
    return path


def test_abf(tmp_path):
    path = write_abf(tmp_path / "a.abf")
    trace = read_trace(path, where={"sweep": 2})
    assert_allclose(trace.values, SWEEPS[1], atol=0.01)
    assert_allclose(trace.time, 30e-6 * np.arange(3000))
    assert (trace.unit, trace.time_unit) == ("mV", "s")
    with pytest.raises(InputError, match="2 values of sweep"):
        read_trace(path)
    with pytest.raises(InputError, match="option threshold"):
        read_spikes(path)


def test_reading_abf_leaves_the_way_numpy_prints(tmp_path):
    code = "import sys, pulselock; print(pulselock.read_trace(sys.argv[1], where={'sweep': 1}).time[:9])"
    line = [sys.executable, "-c", code, write_abf(tmp_path / "a.abf")]
    assert subprocess.check_output(line, text=True).strip() == str(30e-6 * np.arange(9))


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    import pynwb

    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    file = pynwb.NWBFile(session_description="test", identifier="test", session_start_time=start)
    file.add_unit(spike_times=[1.0, 2.0], id=4)
    file.add_unit(spike_times=TIMES, id=7)
    file.add_trial(start_time=1.5, stop_time=1.6)
    device = file.create_device(name="amplifier")
    electrode = file.create_icephys_electrode(name="soma", description="test", device=device)
    for sweep, values in enumerate(SWEEPS):
        facts = {"electrode": electrode, "gain": 1.0, "rate": 1000.0, "starting_time": 10.0 * sweep}
        file.add_acquisition(
            pynwb.icephys.CurrentClampSeries(
                name=f"s{sweep}", data=values, conversion=1e-3, sweep_number=np.uint(sweep), **facts
            )
        )
    file.add_acquisition(
        pynwb.TimeSeries(name="nerve", data=[1.0, 2, 3], unit="V", timestamps=TIMES)
    )
    file.add_stimulus(pynwb.TimeSeries(name="drive", data=[4.0, 5], unit="amperes", rate=2.0))
    path = tmp_path_factory.mktemp("nwb") / "a.nwb"
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


def test_nwb(nwb):
    assert read_spikes(nwb, where={"unit": 7}).times.tolist() == TIMES
    assert read_spikes(nwb, column="trials").times.tolist() == [1.5]
    assert read_trace(nwb, column="nerve").time.tolist() == TIMES
    trace = read_trace(nwb, column="soma", where={"sweep": 1})
    assert_allclose([trace.time, trace.values], [10 + np.arange(3000) / 1000, SWEEPS[1] / 1000])
    (drive,) = read_sweeps(nwb, Selection(sampled=True, stimulus=True)).values()
    assert (drive.values.tolist(), drive.unit) == ([4, 5], "A")
    assert read_trace(nwb, column="drive").time.tolist() == [0, 0.5]
    with pytest.raises(InputError, match="2 values of unit"):
        read_spikes(nwb)
    with pytest.raises(InputError, match=r"nerve, soma.*option column"):
        read_trace(nwb)


def test_a_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(InputError, match=r"pulselock\[recordings\]"):
        read_spikes(saved("", name="a.nwb"))


def test_input_beyond_the_limits_is_refused(saved, tmp_path):
    with pytest.raises(InputError, match="limit of 16384 columns"):
        read_spikes(saved("1.5," * 20_000 + "\n" + "1.5," * 20_000))
    with pytest.raises(InputError, match="cells"):
        read_spikes(saved("time" + ",x" * 10_000 + "\n" + "1.5,2\n" * 10_000))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_spikes(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("sheet", "0")
        archive.infolist()[0].file_size = 2**30
    with pytest.raises(InputError, match="unpacks to more"):
        read_spikes(tmp_path / "a.xlsx")


ROWS = [(n / 10, round(0.1 * np.sin(n), 3)) for n in range(11)]
VALID = [
    (read_spikes, "Cell 1\nunit;time (s)\n" + "".join(f"1;{x * x}\n" for x, _ in ROWS)),
    (read_trace, "t v\n" + "".join(f"{x} {y}\n" for x, y in ROWS)),
    (read_bursts, "start,end\n" + "".join(f"{x},{x + 0.05}\n" for x, _ in ROWS)),
    (read_profile, "period,factor,sem\n" + "".join(f"{x},{y},0.1\n" for x, y in ROWS)),
    (read_response, "# period: 2\nphase,prc,sem\n" + "".join(f"{x},{y},0.1\n" for x, y in ROWS)),
    (read_response, "# period: 2\nphase\t0.1\t0.2\n" + "".join(f"{x}\t{y}\t0\n" for x, y in ROWS)),
]
PIECES = [
    *',;\t |\n\r"#%()-.e0\0\xa0\x85é',
    *("", "nan", "1e308", "1e-320", "9" * 30, "\n\n", "time", "phase", "(ms)", "strength,", "sep="),
    *("# period: 0\n", "# spikes: nan\n", "# pulselock: 1\n", "# burst: inf\n", "#N/A"),
]


def is_read_or_refused(read, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return bool(repr(read(path)))
        except PulselockError as error:
            return str(error).startswith(str(path))


@settings(max_examples=1000)
@given(
    st.sampled_from(VALID),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 8), st.sampled_from(PIECES)), max_size=4
    ),
)
def test_a_mutated_table_is_read_or_refused(tmp_path_factory, valid, edits):
    read, text = valid
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    path = tmp_path_factory.getbasetemp() / "mutated.csv"
    path.write_bytes(text.encode())
    assert is_read_or_refused(read, path)


@pytest.mark.parametrize("kind", ["xlsx", "abf", "nwb"])
def test_a_damaged_binary_file_is_read_or_refused(tmp_path, nwb, kind):
    path, chance = tmp_path / f"damaged.{kind}", np.random.default_rng(0)
    whole, read = {
        "xlsx": lambda: (write_xlsx(path, one=[["time"], [1], [2]]), read_spikes),
        "abf": lambda: (write_abf(path), lambda file: read_trace(file, where={"sweep": 1})),
        "nwb": lambda: (nwb, lambda file: read_spikes(file, where={"unit": 7})),
    }[kind]()
    whole = np.fromfile(whole, np.uint8)
    for _ in range(8 if kind == "nwb" else 100):
        damaged = whole[
            : len(whole) if chance.random() < 0.8 else chance.integers(1, len(whole))
        ].copy()
        damaged[chance.integers(0, min(len(damaged), 2000), 6)] = chance.integers(0, 256, 6)
        damaged.tofile(path)
        assert is_read_or_refused(read, path)
