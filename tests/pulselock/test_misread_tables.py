"""Files that could pass for something else: units outside the heading, workbooks, the wrong signal."""

import datetime
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from maps import InputError
from pulselock import read_bursts, read_profile, read_response, read_spikes, read_trace
from pulselock.files.recordings import read_sweeps
from pulselock.files.selection import Selection


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text.replace(" // ", "\n"), encoding="utf-8")
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "time (s),cell // 1 s,PD // 2 s,LP // 3 s,PD",
        "cell;time // PD;1,0 s // LP;2,0 s // PD;3,0 s",
        "time\tcell // 1 sec\tPD // 2 s\tLP // 3s\tPD",
        "time cell // 1,0 s PD // 2,0 s LP // 3,0 s PD",
        "Cell 3, 4 May // time,cell // 1 sec,PD // 2 sec,LP // 3 sec,PD",
        "time cell // 1 s PD // 2 s LP // 3 s PD",
        "time unit cell // 1 s PD // 2 s LP // 3000 ms PD",
        "time,cell // 1000 ms,PD // 2 s,LP // 0.05 min,PD",
        "time (s),cell // 1,PD // 2,LP // 3000 ms,PD",
        "time,units,cell // 1,s,PD // 2,s,LP // 3,s,PD",
        "cell time //  s // PD 1 // LP 2 // PD 3",
        "timeInSeconds,cell // 1,PD // 2,LP // 3,PD",
        "seconds,cell // 1,PD // 2,LP // 3,PD",
        "time (raw) (s),cell // 1,PD // 2,LP // 3,PD",
        "time (in s),cell // 1,PD // 2,LP // 3,PD",
        "# All times are in seconds // time,cell // 1,PD // 2,LP // 3,PD",
        "# units: s // time,cell // 1,PD // 2,LP // 3,PD",
        "# time_unit: seconds // time,cell // 1,PD // 2,LP // 3,PD",
    ],
)
def test_a_unit_counts_wherever_it_stands(saved, text):
    assert_allclose(read_spikes(saved(text), where={"cell": "PD"}, time_unit="ms"), [1000, 3000])
    with pytest.raises(InputError, match="2 values of cell"):
        read_spikes(saved(text), time_unit="ms")


@pytest.mark.parametrize(
    "text",
    [
        "0.9 s // 1.5 s",
        "0,9 s // 1,5 s",
        "900 ms // 1.5 s",
        "900 ms, 1.5 s",
        "time // 900 ms // 1.5 s",
        "0.9,s // 1.5,s",
    ],
)
def test_a_lone_train_with_units(saved, text):
    assert_allclose(read_spikes(saved(text), time_unit="ms"), [900, 1500])


@pytest.mark.parametrize(
    "text",
    [
        "Recording time (min),5 // time,x // 0.5,a // 1.5,b",
        "# total time in minutes: 5 // 0.5 // 1.5",
        "time,unit // 0.5,h // 1.5,h",
        "time,type // 0.5,s // 1.5,s",
    ],
)
def test_what_only_looks_like_a_unit_is_none(saved, text):
    assert read_spikes(saved(text), time_unit="ms").times.tolist() == [0.5, 1.5]


def test_labels_that_nearly_agree(saved):
    path = saved("time,cell // 1,PD // 2,PD. // 3,\N{FULLWIDTH LATIN CAPITAL LETTER P}D")
    with pytest.warns(UserWarning, match="Line 3 has cell = 'pd.', and was left out"):
        assert read_spikes(path, where={"cell": "PD"}).times.tolist() == [1, 3]


def test_units_in_the_cells_of_other_tables(saved):
    frame = pd.DataFrame({"time": ["900 ms", "1.5 s"]})
    assert_allclose(read_spikes(frame, time_unit="s"), [0.9, 1.5])
    trace = read_trace(saved("t,v // 0 ms,-60 mV // 1 ms,0.02 V"), time_unit="s")
    assert_allclose([trace.time, trace.values], [[0, 0.001], [-60, 20]])
    bursts = read_bursts(saved("start,end // 1 s,1500 ms // 3 s,3500 ms"), time_unit="s")
    assert_allclose([bursts.start, bursts.end], [[1, 3], [1.5, 3.5]])
    for text in ("1 s,50 % // 2 s,100 %", "# time_unit: s // period,factor // 1,0.5 // 2,1"):
        profile = read_profile(saved(text), time_unit="ms")
        assert profile.profile(1000) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time // 1 // 2 // 3 s", "line 4: time is '3 s', but other cells have no unit"),
        ("time // 1 s // 2 mV", "line 3: time is '2 mV', but the column is in s"),
        ("time,cell // 1 beat,PD // 2 beats,PD", "no row of numbers"),
        ("-60 mV // -50 mV", "names no times"),
        ("time_samples // 10 // 20", "'samples' cannot be converted"),
    ],
)
def test_units_that_do_not_fit_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_spikes(saved(text), time_unit="ms")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,PD // 2.5,LP // 3.5,PD", "differ in column 2 .* were pooled"),
        ("time,who // 1.5,PD // 2.5,LP // 3.5,PD", "as in who=pd"),
        ("time cell // 1.5 left PD // 2.5 right LP", "2 words over 3 columns"),
        ("time;x // 1.234;a // 2,5;b", "'1.234' was read as 1234"),
        ("#DIV/0! // 1.5 // 2.5", "Line 1 .* taken as a title"),
        ("a,1.5x // b,2.5 // c,3.5", "Line 1 .* taken as a title"),
    ],
)
def test_a_doubtful_reading_is_told(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        read_spikes(saved(text))


PRC = "phase,advance // 0,0 // 0.5,0.1 // 1,0"


def test_the_notes_of_a_response(saved):
    response = read_response(saved(f"# period: 0.1s // # burst: 20 ms // {PRC}"), time_unit="ms")
    assert (response.period, response.burst) == pytest.approx((100, 20))
    assert read_response(saved("# period: 30 // 0 0 // 1 0"), sign="advance").period == 30
    assert read_response(saved(f"# infinitesimal: True // {PRC}"), period=1).infinitesimal
    for note, message in {
        "period: 1,000": "decimals or thousands",
        "period: 30 Hz": "is in Hz",
        "infinitesimal: maybe": "yes or no",
        "sign: negative is an advance": "option sign",
        "sign: positive = delay, negative = advance": "option sign",
    }.items():
        with pytest.raises(InputError, match=message):
            read_response(saved(f"# {note} // {PRC}"), period=1)


def test_units_survive_renaming_and_stacking(saved):
    path = saved("0%,0% // 0.5%,0.5% // 100%,0%")
    response = read_response(path, period=1, columns=["phase", "first_order"])
    assert response(0.005, 1).first_order == pytest.approx(0.005)
    path = saved("phase,1 nS (ms),2 nS (s) // 0,0,0 // 0.5,10,0.02 // 1,0,0")
    response = read_response(path, period=100, time_unit="ms", sign="advance")
    assert_allclose(response(0.5, [1, 2]).first_order, [0.1, 0.2])
    with pytest.raises(InputError, match="different units"):
        read_response(saved("phase,500 pA,1 nA // 0,0,0 // 1,0,0"), period=1, sign="advance")


def workbook(path, values, number_format="General"):
    import openpyxl

    book = openpyxl.Workbook()
    for row, value in enumerate(values, 1):
        book.active.cell(row, 1, value).number_format = number_format
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


def with_result(path, stored):
    """The workbook as if its one formula had been computed."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, f"<v>{stored}</v>".encode())
            archive.writestr(name, part)
    return path


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_stored_number_has_no_mark_of_thousands(tmp_path, decimal):
    values = [1.234, "2,5", 3.125]
    for source in (workbook(tmp_path, values), {"t": values}, pd.DataFrame({"t": values})):
        assert read_spikes(source, decimal=decimal).times.tolist() == [1.234, 2.5, 3.125]


@pytest.mark.parametrize(
    ("number_format", "value", "unit"),
    [
        ("0.0%", 250, "percent"),
        ('0.0"%"', 2.5, "percent"),
        (r"0.0\%", 2.5, "percent"),
        ("0.0_%", 2.5, ""),
        ('0.0" s"', 2.5, "s"),
        ('0.0," s"', 2.5, ""),
        ('0.0" of 100%"', 2.5, ""),
    ],
)
def test_number_formats(tmp_path, number_format, value, unit):
    spikes = read_spikes(workbook(tmp_path, [2.5], number_format))
    assert (spikes.times.tolist(), spikes.time_unit) == ([value], unit)


@pytest.mark.parametrize("stored", [None, 0])
def test_a_formula_needs_its_result(tmp_path, stored):
    path = workbook(tmp_path, ["=1+0.5", 2.5, 3.5])
    with pytest.raises(InputError, match=r"line 1: .*'=1\+0.5'. The formula has no stored result"):
        read_spikes(path if stored is None else with_result(path, stored))
    path = with_result(workbook(tmp_path, ["=1+0.5", 2.5, 3.5]), 1.5)
    assert read_spikes(path).times.tolist() == [1.5, 2.5, 3.5]


def nwb_with(path, *recorded, trials=()):
    """A file with a series for each name and unit. That called soma is a current-clamp recording."""
    import pynwb

    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    file = pynwb.NWBFile(session_description="test", identifier="test", session_start_time=start)
    for size, (name, unit) in enumerate(recorded, 1):
        facts = {"name": name, "data": [0.0, size], "rate": 1.0}
        if name == "soma":
            device = file.create_device(name="amplifier")
            electrode = file.create_icephys_electrode(name="e", description="test", device=device)
            file.add_acquisition(
                pynwb.icephys.CurrentClampSeries(electrode=electrode, gain=1.0, **facts)
            )
        else:
            file.add_acquisition(pynwb.TimeSeries(unit=unit, **facts))
    if trials:
        file.add_trial_column("amplitude", "test")
    for time, amplitude in trials:
        file.add_trial(start_time=time, stop_time=time + 1, amplitude=amplitude)
    with pynwb.NWBHDF5IO(path / "a.nwb", "w") as io:
        io.write(file)
    return path / "a.nwb"


def read_input(path, **choice):
    (trace,) = read_sweeps(path, Selection(sampled=True, stimulus=True, **choice)).values()
    return trace


def test_an_nwb_series_is_taken_only_for_what_it_is(tmp_path):
    path = nwb_with(tmp_path, ("soma", "volts"), ("bath", "degrees Celsius"))
    assert read_trace(path).values.tolist() == [0, 1]
    with pytest.raises(InputError, match=r"no stimulus, only .*'soma' \(V\)"):
        read_input(path)
    with pytest.raises(InputError, match="recorded membrane potential"):
        read_input(path, column="soma")
    with pytest.raises(InputError, match="option sheet"):
        read_trace(path, sheet=1)
    path = nwb_with(tmp_path, ("soma", "volts"), ("monitor", "amperes"))
    assert read_input(path).values.tolist() == [0, 2]
    path = nwb_with(tmp_path, ("bath", "degC"))
    with pytest.raises(InputError, match="no voltage, only 'bath'"):
        read_trace(path)
    assert read_trace(path, column="bath").values.tolist() == [0, 1]
    with pytest.warns(UserWarning, match="'speed', in 'm/s', is no voltage"):
        read_trace(nwb_with(tmp_path, ("speed", "m/s")))


def test_nwb_trials_of_several_amplitudes_are_not_pooled(tmp_path):
    path = nwb_with(tmp_path, trials=[(1.0, 5.0), (3.0, 9.0), (7.0, 5.0)])
    with pytest.raises(InputError, match="2 values of amplitude"):
        read_sweeps(path, Selection(stimulus=True, column="trials"))
    assert read_spikes(path, column="trials", where={"amplitude": 5}).times.tolist() == [1, 7]


def test_a_column_of_a_table_is_taken_only_for_what_it_is(saved):
    for heading in ("voltage", "IN 0 (mV)"):
        with pytest.raises(InputError, match="a membrane potential and not the input"):
            read_input(saved(f"time,{heading} // 0,-60 // 1,-50"))
    with pytest.raises(InputError, match="a temperature"):
        read_trace(saved("time,bath (°C) // 0,31 // 1,32"))
    with pytest.raises(InputError, match="column 1 is 'unit', which only labels"):
        read_spikes(saved("unit,time // 3,0.5 // 3,0.7"), column=1)
    with pytest.raises(InputError, match="column 1 is 'sweep', which only labels"):
        read_trace(saved("sweep,time,v // 1,0,-60 // 1,1,-50"), column=1)


def test_the_positions_of_abf_channels(tmp_path):
    with warnings.catch_warnings(), np.printoptions():
        warnings.simplefilter("ignore")
        from pyabf.abfWriter import writeABF1
    path, samples = tmp_path / "a.abf", np.linspace(-60, 20, 3000)
    writeABF1(samples[None], str(path), 10_000, units="mV")
    for column in (1, "2"):
        with pytest.raises(InputError, match=r"is no channel.*\(3\)"):
            read_trace(path, column=column)
    assert_allclose(read_trace(path, column=3).values, samples, atol=0.01)
    with pytest.raises(InputError, match="a membrane potential and not the input"):
        read_input(path)


def test_a_masked_entry_is_a_hole():
    with pytest.raises(InputError, match="the time is missing"):
        read_spikes({"time": np.ma.array([1.0, 99, 3], mask=[False, True, False])})
