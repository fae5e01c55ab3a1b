"""Where a file's plain meaning and XPPAUT's part. Values said to be XPPAUT's are from version 6.11."""

import math

import pytest

from maps.formulas.tree import substitute
from neurons import Model, simulate
from pulselock import read_model
from pulselock.files.ode.reading import read_ode


def start_and_rate(path):
    """Of the first state, summed: each file here sets only one of them."""
    file = read_ode(path)
    name, rate = next(iter(file.equations.rates.items()))
    (value,) = substitute([rate], {"t": 0, **file.equations.parameters, **file.initial})
    return file.initial[name] + value.value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x'=mod(1,-3)", 1),
        ("x'=mod(-1,-3)", -4),
        ("x'=mod(-6,-3)", 0),
        ("par a=-2,b=7.5 / x'=mod(b,a)", 1.5),
        ("par a=-3,b=-1 / x'=mod(b,a)", -4),
        ("par a=-3,b=-6 / x'=mod(b,a)", 0),
        ("x'=mod(-4,y) / y'=0 / init y=3", 2),
        ("x'=mod(4,y) / y'=0 / init y=-3", 1),
        ("par a=2 / x'=(a<3)&(not(a>3))", 1),
        ("x'=2+not(0)", 3),
        ("x'=sum(1,2)of(i'*sum(1,3)of(i'))", 18),
        ("x[0..1]'=([j-1])^2", 1),
        # XPPAUT refuses these.
        ("x[0..1]'=exp(-[j-1]^2)", math.exp(-1)),
        ("x[0..1]'=3*[j-1]^2", 3),
    ],
)
def test_values_that_need_no_warning(ode, text, value):
    assert start_and_rate(ode(text)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "value", "warning"),
    [
        ("par a= 2 / x'=a", 2, "line 1: .*XPPAUT takes 0"),
        ("number b=1, a= 2 / x'=a", 2, "XPPAUT takes 0"),
        ("x(0)=+2 / x'=0", 2, "XPPAUT takes 0"),
        ("x (0)=2 / x'=0", 2, "XPPAUT takes 0"),
        ("init y=1\tx=2 / x'=0 / y'=0", 2, "tab"),
        ("init\tx=2 / x'=0", 2, "tab"),
        ("par a=2 / x'=(a>3)&not(a>3)", 0, "line 2: this 'not'"),
        ("x'=2*not(0)", 2, "this 'not'"),
        ("x'=-not(0)", -1, "this 'not'"),
        ("x'=sum(1,2)of(sum(1,3)of(i')*i')", 18, "outer sum"),
        ("x[0..1]'=[j-1]^2", -1, "without brackets"),
        ("x[1..2]'=[J]", 1, "XPPAUT takes 0"),
        ("x[j=1..2]'=[j]", 1, "XPPAUT takes 0"),
        ("x[1..2]'=0 / x[1..2](0)=[j] / x1(0)=7", 7, "line 3: .*the formula wins"),
        ("x[1..2]'=0 / x[1..2](0)=[j] / init x1=7", 7, "the formula wins"),
        ("%[1..2] / x[j]'=0 / x[j](0)=[j]/2 / %", 0.5, "only in the form"),
        ("x[1..2]'=0 / x[1](0)=3", 3, "only in the form"),
        ("w=4 / x[1..2]'=0 / x[1..2](0)=w", 4, "'w' is still 0"),
        ("x[1..2]'=0 / x[1..2](0)=t / @ t0=2", 2, "'t' is still 0"),
        ("w=3 / !b=w / x'=b", 3, "line 2: 'b' takes the value of 'w'"),
        ("w=3 / f(u)=u*w / !b=f(2) / x'=b", 6, "'w' is still 0"),
        ("!c=b+1 / !b=2 / x'=c", 3, "'b' is still 0"),
        ("!b=2 / table f % 3 0 2 b*t / x'=f(1)", 2, "'b' is still 0"),
        ("table f % 3 0 2 2*g(t) / table g % 3 0 2 t / x'=f(1)", 2, "'g' is still 0"),
        ("par a=1 / table f % 3 0 2 a*t / x'=f(1) / global 1 t-1 {a=3}", 1, "its first values"),
        ("x'=0 / y'=0 / global 0 t {x=5} / global 1 x-1 {y=3}", 5, "fire no reset"),
        ("x'=0 / global 1 flr(t)-1 {x=1}", 0, "exactly zero"),
        ("x'=1 / @ dt=-0.05", 1, "line 2: time runs forwards"),
    ],
)
def test_differences_are_told(ode, text, value, warning):
    with pytest.warns(UserWarning, match=warning):
        assert start_and_rate(ode(text)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("3 / 0 / 2 / 1 10 / 4 20 / 9 30", "only the first number"),
        ("3 / 0 / 2 / 1,5 / 4,5 / 9,5", "only the first number"),
        ("3 / 0 / 2 / 1 /  / 4 / 9", "line 5 of f.tab: this empty line"),
        ("3 0 2 / 1 4 9", "one on each line"),
    ],
)
def test_a_table_file_has_one_number_on_each_line(ode, table, warning):
    ode(table, "f.tab")
    with pytest.warns(UserWarning, match=warning):
        assert start_and_rate(ode("table f f.tab / x'=f(0.5)")) == 2.5
    ode("3 points / 0 low / 2 high / 1 / 4 / 9 / ", "f.tab")
    assert start_and_rate(ode("table f f.tab / x'=f(0.5)")) == 2.5


@pytest.mark.parametrize(
    "condition",
    [
        "1 mod(t,33.3)",
        "1 mod(t,25)",
        "1 mod(t,p)",
        "-1 -mod(t,33.3)",
        "1 t/33.3-flr(t/33.3)",
        "1 mod(t,p)-p",
        "1 abs(t-1)",
        "1 (t-1)^2",
    ],
)
def test_a_condition_that_only_touches_zero_never_fires(ode, condition):
    with pytest.warns(UserWarning, match="line 3: this reset never fires"):
        file = read_ode(ode(f"par p=33.3 / x'=0 / global {condition} {{x=x+1}}"))
    assert not file.equations.resets


def test_rounding_decides_no_comparison_with_a_remainder(ode):
    model = Model("""
        a' = 0; b' = 0; c' = 0; d' = 0
        when mod(t, p) <= 0: a = a + 1
        when mod(t, p) > 0: b = b + 1
        when mod(t, p) >= 0: c = c + 1
        when mod(t, p) < 0: d = d + 1
        p = 1
    """)
    for period in (33.3, 25, 0.7):
        final = simulate(model.with_values(p=period), until=30.5 * period, samples=2).final
        assert final == {"a": 30, "b": 31, "c": 0, "d": 0}
    with pytest.warns(UserWarning, match="each time the remainder returns to zero"):
        model = read_model(ode("x'=0 / global -1 mod(t,33.3) {x=x+1}"))
    assert simulate(model, until=1000, samples=2).final == {"x": 30}


def test_resets_with_one_condition_act_in_turn(ode):
    text = "x'=1 / y'=0 / global 1 x-1 {x=0;y=y+1} / global 1 x-1 {y=y+x+2}"
    final = simulate(read_model(ode(text)), until=1.5, samples=2).final
    assert final == pytest.approx({"x": 0.5, "y": 3})
