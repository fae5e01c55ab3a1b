import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maps import InputError, PairMap, ResponseFormula, ResponseTable, tabulate
from maps.locking.uncertainty import locking_uncertainty
from maps.responses.smoothing import smooth_response
from maps.synapses.measured_profile import MeasuredProfile
from neurons import lock
from pulselock import __version__, read_circuit, read_profile, read_response, write_response
from pulselock.files.responses import ResponseOptions, read_response_and_notes
from pulselock.files.stored import Stored, read_netcdf, write_netcdf
from pulselock.files.tables import read_table, write_table

PHASE = np.linspace(0, 1, 21)
PRC = -0.2 * PHASE**2
NOISE = 0.01 * np.random.default_rng(0).standard_normal(21)


@pytest.fixture
def table(tmp_path):
    def save(header, *columns, name="prc.csv"):
        rows = (",".join(map(str, row)) for row in zip(*np.broadcast_arrays(*columns), strict=True))
        (tmp_path / name).write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("header", "phase", "response", "options"),
    [
        ("", 1, 1, {"sign": "advance"}),
        ("Phase (%),Advance (%)", 100, 100, {}),
        ("phase_deg,first_order", 360, 1, {}),
        ("phase [°],PRC [rad]", 360, 2 * np.pi, {"sign": "advance"}),
        ("phase (ms),delay (ms)", 80, -80, {"sign": "delay"}),
        ("# period: 0.08 s\nphase (ms),advance (s)", 80, 0.08, {"period": None}),
        ("phase,shift", 80, -80, {"phase_unit": "time", "response_unit": "time", "sign": "delay"}),
        ("x,y", 1, 1, {"columns": {"phase": "x", "first_order": 2}, "sign": "advance"}),
        ("x,y", 100, 1, {"columns": ["phase (%)", "first_order"]}),
    ],
)
def test_any_unit_and_either_sign(table, header, phase, response, options):
    result = read_response(table(header, phase * PHASE, response * PRC), **{"period": 80} | options)
    assert_allclose([result.phase, result.first_order[0]], [PHASE, PRC], atol=1e-15)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("phase,delay", (PHASE, PRC), "option sign"),
        ("phase,advance", (360 * PHASE, PRC), "option phase_unit"),
        ("phase (ms),advance (ms)", (PHASE, PRC), "Check the period"),
        ("phase (deg),advance", (360 * PHASE, PRC), "option response_unit"),
        ("phase,advance (furlongs)", (PHASE, PRC), "option response_unit"),
        ("phase,advance", (PHASE, -100 * PRC), "none can exceed 1"),
        ("phase,advance,prc", (PHASE, PRC, PRC), "either 'advance' or 'prc'"),
        ("phase,cell 1,cell 2", (PHASE, PRC, PRC), "option columns"),
        ("", (PHASE, PRC, 0.1), "option columns"),
        ("phase,advance,sem", (PHASE, PRC, PHASE), "line 2: sem must be above zero"),
        ("cell,phase,advance", (PHASE > 0.5, PHASE, PRC), "option where"),
        ("drug,phase,advance", (np.repeat([0, 1], 21), np.tile(PHASE, 2), 0.1), "option where"),
    ],
)
def test_an_unclear_table_names_the_option(table, header, columns, message):
    with pytest.raises(InputError, match=message):
        read_response(table(header, *columns), period=80)


def test_an_assumed_sign_is_announced(table):
    with pytest.warns(UserWarning, match="an advance was taken as positive"):
        read_response(table("phase,PRC", PHASE, PRC), period=80)


def test_wide_tables_match_long_ones(table):
    options = {"period": 80, "sign": "advance"}
    across = "strength," + ",".join(map(str, PHASE))
    for header, columns in (
        ("phase,0.2,0.1", (PHASE, 2 * PRC, PRC)),
        ("Phase,g = 0.1 nS,note,g = 0.2 nS", (PHASE, PRC, "x", 2 * PRC)),
        ("phase,0.1,0.1 sem,0.2,0.2 sem", (PHASE, PRC, 1e-4, 2 * PRC, 1e-4)),
        (across, ([0.1, 0.2], *np.outer(PRC, [1, 2]))),
    ):
        response = read_response(table(header, *columns), **options)
        assert_allclose(response(0.5, [0.1, 0.2]).first_order, [-0.05, -0.1], atol=1e-6)


def test_noisy_tables_are_smoothed_and_exact_ones_are_not(table):
    def read(header, *columns, **options):
        return read_response(table(header, PHASE, *columns), period=80, **options)

    plain = read("phase,advance,sem", PRC + NOISE, 0.01)
    scaled = read("phase,delay (ms),error", -80 * (PRC + NOISE), 0.8, sign="delay")
    assert_allclose(scaled.band(), plain.band())
    assert np.abs(plain(PHASE, 1).first_order - PRC).std() < NOISE.std() / 2
    with pytest.warns(UserWarning, match="were smoothed"):
        assert len(read("phase,advance", PRC + NOISE).phase) > 21
    assert_array_equal(read("phase,advance", PRC + NOISE, smooth=False).first_order[0], PRC + NOISE)
    assert_array_equal(read("phase,advance", PRC).first_order[0], PRC)


def test_an_infinitesimal_prc_is_known_by_its_unit(table):
    response = read_response(table("phase,advance (cycles/pC)", PHASE, -10 * PRC), period=80)
    assert (response(0.5, 0.1).first_order, response.units["strength"]) == (
        pytest.approx(0.05),
        "pC",
    )


def test_blocks_in_one_column(table):
    path = table("", np.concatenate([PHASE, PRC, [0.7, 80]]))
    response = read_response(path, columns=["phase", "first_order", "fit", "period"])
    assert (response.period, response.first_order[0].tolist()) == (80, PRC.tolist())


def test_a_data_frame_is_a_table():
    frame = pd.DataFrame({"Phase": PHASE, "Advance": PRC, "period_ms": 80})
    response = read_response(frame, strength=0.3)
    assert (response(0.5, 0.3).first_order, response.units) == (
        pytest.approx(-0.05),
        {"time": "ms"},
    )


def test_a_measured_profile(table, tmp_path):
    path = table("Period (s),Amplitude (%),SEM", 1 + PHASE, 50 + 20 * PHASE, 2)
    profile = read_profile(path, time_unit="ms")
    assert isinstance(profile, MeasuredProfile)
    assert profile.profile(1500) == pytest.approx(0.6)
    (tmp_path / "one.toml").write_text(
        '[cells.A]\nmodel = "morris-lecar"\n[[synapses]]\nfrom = "A"\nto = "A"\nstrength = 1\n'
        'plasticity = { kind = "profile", table = "prc.csv" }'
    )
    in_circuit = read_circuit(tmp_path / "one.toml").synapses["aa"].plasticity
    assert in_circuit.profile(1500) == pytest.approx(0.6)


def test_a_circuit_takes_the_options_as_keys(table, tmp_path):
    table("cell,phase (%),delay,sem", 5, 100 * PHASE, 2 * PHASE, 0.05)
    cell = """prc = "prc.csv"\nperiod = 1\nsign = "delay"\nresponse_unit = "cycles"
        infinitesimal = true\nwhere = { cell = 5 }\n"""
    text = f"[cells.A]\n{cell}[cells.B]\n{cell}"
    text += "".join(
        f'[[synapses]]\nfrom = "{a}"\nto = "{b}"\nstrength = 0.1\n' for a, b in ("AB", "BA")
    )
    (tmp_path / "pair.toml").write_text(text)
    result = lock(read_circuit(tmp_path / "pair.toml"))
    # 2 phase = 1 + 0.2 phase
    assert result[0].period == pytest.approx(2 / 1.8)
    assert_allclose(locking_uncertainty(result.map, draws=5)[0].lag, 0.5)
    (tmp_path / "pair.toml").write_text(text + "duration = 0.01")
    with pytest.raises(InputError, match="the strength is the charge"):
        read_circuit(tmp_path / "pair.toml")


def responses():
    formula = ResponseFormula(
        "strength*duration*sqrt(abs(phase - 0.31))",
        second_order="ln(phase)",
        period=7.1,
        duration=2,
    )
    with pytest.warns(UserWarning, match="tolerance"):
        refined = tabulate(
            formula, phases=PHASE, strengths=[-1, 0.3], tolerance=1e-5, most_points=100
        )
    noisy = {"period": 3, "phase": PHASE, "first_order": PRC + NOISE, "units": {"time": "µs"}}
    return [
        refined,
        tabulate(formula, phases=PHASE, strengths=[-1, 0.3], durations=[2]),
        tabulate(formula, phases=PHASE, strengths=[0.3], durations=[1, 2]),
        smooth_response(**noisy, second_order=NOISE, infinitesimal=True, burst=1, spikes=4),
        smooth_response(**noisy, strength=np.resize([-1, 0.3], 21), duration=2),
        ResponseTable(
            period=1, phase=[0, 1], strength=0.3, first_order=[np.nan, 0], reason=["=a, b", ""]
        ),
    ]


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_responses_load_back_whole(tmp_path, suffix):
    path, phases = tmp_path / f"saved.{suffix}", np.linspace(0, 1, 333)
    for response in responses():
        write_response(response, path, notes={"model": 'a; "b", c'})
        again, notes = read_response_and_notes(path, ResponseOptions())
        assert (type(again), repr(again)) == (type(response), repr(response))
        assert (notes["model"], notes["pulselock"], int(notes["format"])) == (
            'a; "b", c',
            __version__,
            1,
        )
        for name, value in vars(response).items():
            if name not in ("_interpolants", "unresolved_edges"):
                np.testing.assert_equal(getattr(again, name), value, err_msg=name)
        np.testing.assert_equal(vars(again(phases, 0.3)), vars(response(phases, 0.3)))
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize(
    "name", ["/a", "-x", "(A).g ", "_%_", "%41", "a\tb", "τ", "\u2126", "e\u0301"]
)
def test_any_name_survives_netcdf(name, tmp_path):
    write_netcdf(Stored("sweep", {name: [1.0]}, {"x": ([name], [2.0])}), tmp_path / "é #1.nc")
    again = read_netcdf(tmp_path / "é #1.nc", "sweep")
    assert list(again.axes) == [name] == list(again.arrays["x"][0])


def test_any_arrays_survive_netcdf(tmp_path):
    axes = {"A.i_app": np.array([1.0, 2]), "a/b": np.array(["x", "é"], dtype=object)}
    arrays = {
        "multipliers": (("A.i_app", "state"), np.array([[1j, np.nan], [2, 3 - 1j]])),
        "stable": (("A.i_app", "a/b"), np.eye(2, dtype=bool)),
        "reason": (("a/b",), np.array(["", "no rhythm"], dtype=object)),
        "count": ((), np.array(3)),
        "none": (("empty",), np.empty(0)),
    }
    attributes = {"settings": {"vary": [1, None], "on": True}, "title": "", "tolerance": 1e-10}
    write_netcdf(Stored("sweep", axes, arrays, attributes), tmp_path / "a.nc")
    again = read_netcdf(tmp_path / "a.nc", "sweep")
    np.testing.assert_equal([again.axes, again.arrays], [axes, arrays])
    assert [x.dtype for _, x in again.arrays.values()] == [x.dtype for _, x in arrays.values()]
    assert again.attributes == {"format": 1, "pulselock": __version__, **attributes}
    with pytest.raises(InputError, match="holds a sweep, and a response is needed"):
        read_response(tmp_path / "a.nc")
    write_netcdf(Stored("response", {}, {}, {"format": 2}), tmp_path / "a.nc")
    with pytest.raises(InputError, match="later version"):
        read_response(tmp_path / "a.nc")
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read as NetCDF"):
        read_response(tmp_path / "a.nc")


def test_users_text_stays_text(tmp_path):
    texts = ["=1+1", "+a", "-b", "@c", " =d", "#e", "'=f", "'g", "h;=i", 'j"k', "l\nm"]
    path = tmp_path / "a.csv"
    write_table(path, {"=name": texts, "x": -np.arange(11.0)}, {"model": "a,=b;=c"})
    with path.open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    again = read_table(path)
    assert (again.text(0), again.notes) == (texts, {"model": "a,=b;=c"})
    assert_array_equal(again.numbers(1), -np.arange(11.0))


@pytest.mark.parametrize("name", ["saved.csv", "saved.nc"])
def test_a_response_in_seconds_joins_a_model_only_once_converted(name, tmp_path):
    axes = {"phase": PHASE, "strength": [1.0], "duration": [0.01, 0.02]}
    facts = {"period": 0.145, "burst": 0.015, "units": {"time": "s"}}
    saved = ResponseTable(**axes, first_order=[[PRC], [2 * PRC]], **facts)
    write_response(saved, tmp_path / name)
    response = read_response(tmp_path / name, time_unit="ms")
    assert_allclose([response.period, response.burst, *response.durations], [145, 15, 10, 20])
    assert response(0.5, 1, 20).first_order == pytest.approx(-0.1)
    file = tmp_path / "circuit.toml"
    file.write_text(f'[cells.A]\nmodel = "morris-lecar"\n[cells.B]\nprc = "{name}"\n')
    with pytest.raises(InputError, match="'A' are in ms, and those of 'B' in s"):
        read_circuit(file)
    file.write_text(file.read_text() + 'time_unit = "ms"')
    assert read_circuit(file).cells["B"].period == pytest.approx(145)
    with pytest.raises(InputError, match="Use one unit"):
        PairMap(saved, response, ab=1, ba=1)


def test_times_in_columns_are_converted(table):
    path = table("phase (s),advance,duration (ms)", 0.1 * PHASE, 0.1 * PRC, 5)
    response = read_response(path, period=100, response_unit="time", time_unit="ms")
    assert response(0.5, 1).first_order == pytest.approx(-0.05)
    assert response.duration == pytest.approx(5)
    assert read_response(path, period=0.1, response_unit="time").duration == pytest.approx(0.005)
    with pytest.raises(InputError, match="unit of charge"):
        read_response(table("phase (s),iPRC", 0.1 * PHASE, PRC), period=100, time_unit="ms")
