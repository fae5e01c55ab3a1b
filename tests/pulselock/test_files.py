"""Circuit files, and tables in them.

Long numbers are reference values (see references.py) for the cells and pairs of Akcay (2014).
"""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from maps import InputError, ResponseFormula, tabulate
from neurons import lock
from pulselock import read_circuit, read_response, write_response
from pulselock.commands.main import run
from pulselock.files.circuits import builtin_circuits
from pulselock.files.folders import drafting
from references import DEPRESSION

QIF_PAIR = builtin_circuits()["qif-pair"]
RULE = '{ kind = "depression", factor = 0.5, tau_recovery = 5.0 }'


def saved(folder, text, name="circuit.toml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_circuit_in_any_usual_encoding(tmp_path, encoding, end):
    path = saved(tmp_path, f"# Bötzinger\n{QIF_PAIR}".replace("\n", end), encoding=encoding)
    assert read_circuit(path).synapses["ba"].plasticity == DEPRESSION


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "strength = -4.0",
            "strenght = -4.0",
            r"circuit.toml: \[\[synapses\]\] number 1: unknown key 'strenght'. Did you mean 'strength'",
        ),
        ("strength = -4.0", "", "'strength' is missing"),
        ("strength = -4.0", 'strength = "4"', "must be a number"),
        ("strength = -4.0", "strength = -4,0", r"line \d+, column 14"),
        ("strength = -4.0", "strength = 1\ndelay = -2", "delay"),
        ("tau_recovery", "tau_recover", "plasticity: .*Did you mean 'tau_recovery'"),
        ('"depression"', '"depressing"', "Did you mean 'depression'"),
        ("{ v = 0 }", "{ v_rest = 0 }", r"\[cells.B\]: .*Did you mean 'v_reset'"),
        ("set = { v = 0 }", "period = 3", "'period' does not go with 'model'"),
        ("[cells.A]", "[cell.A]", "Did you mean 'cells'"),
        ('to = "B"', 'to = "C"', "synapse 'ab': unknown cell 'C'"),
        ('name = "ba"', 'name = "ab"', "has this name"),
        (RULE, '{ kind = "profile", formula = "1/perod" }', "Did you mean 'period'"),
        (RULE, '{ kind = "profile", table = "gone.csv" }', "gone.csv: cannot be read"),
    ],
)
def test_a_faulty_circuit_is_refused_by_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_circuit(saved(tmp_path, QIF_PAIR.replace(old, new)))


VALUES = [
    "1",
    "-1",
    "inf",
    "nan",
    "true",
    '"A"',
    '""',
    "[]",
    "[1]",
    "{}",
    "{ a = 1 }",
    "1979-05-27",
    "1" + "0" * 400,
]
KEYS = [
    "model",
    "set",
    "voltage",
    "threshold",
    "input",
    "capacitance",
    "prc",
    "period",
    "from",
    "name",
    "kinetic",
    "duration",
    "plasticity",
    "steady_state",
    "electrical",
    "cells",
    "synapses",
]


@settings(max_examples=400)
@given(
    st.integers(0, QIF_PAIR.count("\n")),
    st.sampled_from(KEYS),
    st.sampled_from(VALUES),
    st.integers(0, 1),
)
def test_a_mutated_circuit_is_read_or_refused(tmp_path_factory, line, key, value, replace):
    lines = QIF_PAIR.splitlines()
    lines[line : line + replace] = [f"{key} = {value}"]
    path = saved(tmp_path_factory.getbasetemp(), "\n".join(lines))
    try:
        assert set(read_circuit(path).cells) <= {"A", "B"}
    except InputError as error:
        assert str(error).startswith(str(path))


def test_a_profile_table_gives_the_states_of_its_rule(tmp_path):
    rows = (
        f"{period},{(1 - np.exp(-period / 5)) / (1 - 0.5 * np.exp(-period / 5))}"
        for period in np.linspace(2, 6, 41)
    )
    saved(tmp_path, "\n".join(["period,factor", *rows]), "profile.csv")
    result = lock(
        read_circuit(
            saved(tmp_path, QIF_PAIR.replace(RULE, '{ kind = "profile", table = "profile.csv" }'))
        )
    )
    assert_allclose(
        [state.intrinsic_phase["A"] for state in result], [0.791352, 0.996564, 0.969355], atol=1e-5
    )
    assert all(abs(state.difference["lag"]) < 1e-6 for state in result)


def test_a_saved_response_stands_in_for_its_cell(tmp_path):
    line = "prc morris-lecar --strengths 0.1 --duration 14.303 --reversal -80 --refine 1e-6 --out"
    assert run([*line.split(), str(tmp_path)]) == 0
    text = builtin_circuits()["morris-lecar-static"].replace(
        'model = "morris-lecar"\nset = { i_app = 42.2 }', 'prc = "response.csv"'
    )
    state = lock(read_circuit(saved(tmp_path, text)))[0]
    assert (state.period, state.full) == (pytest.approx(165.7503, abs=1e-3), None)
    with pytest.raises(InputError, match=r"another pulse \(conductance, reversal -80\)"):
        read_circuit(saved(tmp_path, text.replace("-80.0", "-70.0")))


@pytest.mark.parametrize("durations", [None, [1, 2, 3]])
def test_a_response_survives_saving(tmp_path, durations):
    formula = ResponseFormula(
        "sqrt(phase - 0.2)*strength*duration",
        second_order="phase/3",
        period=7.1,
        burst=0.3,
        duration=2,
    )
    table = tabulate(
        formula, phases=np.linspace(0, 1, 7), strengths=[-1, 1 / 3], durations=durations
    )
    write_response(table, tmp_path / "saved.csv")
    again = read_response(tmp_path / "saved.csv")
    for name in (
        "period",
        "burst",
        "phase",
        "strength",
        "durations",
        "first_order",
        "second_order",
        "reason",
    ):
        assert_array_equal(getattr(again, name), getattr(table, name))


@pytest.mark.parametrize(
    "text",
    [
        "phase,first_order\n0,0.1\n0.5,-0.25\n1,0.3",
        "Cell 3, May\n\nPhase (cycles);Note;First Order\n1;a;0,3\n\n0;;0,1\n0,5;b;-0,25\n;;\n",
        "# phase  first-order [cycles]\n 0   0.1\n 0.5 \N{MINUS SIGN}2.5E-1\n 1   .3 ",
        '"first_order"\t"phase"\r\n"0.1"\t0\r\n-0.25\t0.5\r\n0.3\t1\r\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    table = read_response(saved(tmp_path, text, "prc.csv", "utf-16"), period=10)
    assert (table.phase.tolist(), table.first_order.tolist()) == ([0, 0.5, 1], [[0.1, -0.25, 0.3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phase,first_order\n0,0.1\n0.5,abc", "line 3: first_order must be a number"),
        ("phase,first_order\n0,0,1\n0,5,0,2", "line 2: 3 cells stand under 2 headings"),
        ("phase,first_order\n0.5,0.1\n0.5,0.2", "lines 2 and 3 have the same phase"),
        ("phase,strength,first_order\n0,1,0\n1,2,0", "do not fill a grid"),
        ("phase,first_order\n0,0\n100,0", "in cycles"),
        ("phase,first_order\n0,0\n#DIV/0!,1\n1,0", "line 3: phase must be a number"),
        ("phase,first_order\n0,\n1,", "first_order has no values"),
        ("a,b\n0,0", "no header line"),
        ("# format: 2\nphase,first_order\n0,0", "later version"),
        ("PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_a_faulty_table_is_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=f"prc.csv: .*{message}"):
        read_response(saved(tmp_path, text, "prc.csv"), period=10)


def test_a_guessed_encoding_of_names_is_announced(tmp_path):
    path = saved(tmp_path, QIF_PAIR.replace('"ab"', '"hin-zurück"'), encoding="cp1252")
    with pytest.warns(UserWarning, match="not in UTF-8"):
        assert "hin-zurück" in read_circuit(path).synapses


def test_a_failed_write_leaves_the_old_files(tmp_path):
    (tmp_path / "result.json").write_text("old")
    with pytest.raises(InputError, match="No space left"), drafting(tmp_path) as draft:
        (draft / "result.json").write_text("new")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("result.json", "old")
    ]
