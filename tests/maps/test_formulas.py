import copy
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import special

from maps import InputError
from maps.codegen import compiled, jit
from maps.codegen.compiled import compute
from maps.formulas.calculus import derivative
from maps.formulas.scope import parse_formula


def value(text, **values):
    return compute([parse_formula(text, values)], values)[0]


def slope(text, name, **values):
    return compute([derivative(parse_formula(text, values), name)], values)[0]


@pytest.mark.parametrize(
    "text",
    [
        *("-x**2", "2**x**2", "x**-2", "x - 1 - 2", "x/2/4", "2*-x", "1 + x*3 > 5", "x**0.5"),
        *("not x > 2", "x > 1 and x < 2 or x == 3", "1 if x < 1 else 2 if x < 2 else 3"),
        *("x**13", "x**17.0", "1.5e1*x + .5 + 2.", "x != 3", "min(x, 2) + max(x, 2) + abs(1 - x)"),
    ],
)
@pytest.mark.parametrize("x", [0.5, 1.5, 3.0])
def test_grammar_is_pythons(text, x):
    assert value(text, x=x) == pytest.approx(float(eval(text)), rel=1e-14)


def test_piecewise_functions_at_their_corners():
    x = np.array([-1.5, 0.0, 4.0])
    assert value("heav(x)", x=x).tolist() == [0, 1, 1]
    assert value("sign(x)", x=x).tolist() == [-1, 0, 1]
    assert value("mod(x, 3)", x=x).tolist() == [1.5, 0, 1]
    assert value("clip(x, -1, 2)", x=x).tolist() == [-1, 0, 2]
    assert value("heav(x)*sqrt(x)", x=x).tolist() == [0, 0, 2]
    assert np.isnan(value("heav(x)", x=math.nan))


@pytest.mark.parametrize("name", ["exp", "tanh", "cosh", "sinh"])
def test_inline_functions_are_exact_to_rounding(name):
    x = np.concatenate([np.linspace(-700, 700, 20001), np.geomspace(1e-12, 2, 2000)])
    assert_allclose(value(f"{name}(x)", x=x), getattr(np, name)(x), rtol=1e-15)
    ends = np.array([-np.inf, -800, 800, np.inf, np.nan])
    with np.errstate(over="ignore"):
        assert_allclose(value(f"{name}(x)", x=ends), getattr(np, name)(ends))


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "asin", "acos", "atan")},
    **{"asinh": np.asinh, "atanh": np.atanh, "erf": special.erf, "erfc": special.erfc},
}


@pytest.mark.parametrize(
    ("text", "function"),
    [
        *((f"{name}(x*x)", lambda x, f=f: f(x * x)) for name, f in FUNCTIONS.items()),
        ("acosh(1 + x)", lambda x: np.acosh(1 + x)),
        ("x^(2*x)", lambda x: x ** (2 * x)),
        ("atan2(x*x, 1 + x)", lambda x: np.atan(x * x / (1 + x))),
        ("x/(x + exp(-3*x))", lambda x: x / (x + np.exp(-3 * x))),
    ],
)
def test_derivatives_match_the_complex_step(text, function):
    x = np.linspace(0.1, 0.9, 9)
    assert_allclose(value(text, x=x), function(x), rtol=1e-14)
    assert_allclose(slope(text, "x", x=x), function(x + 1e-30j).imag / 1e-30, rtol=1e-12)


def test_a_steep_sigmoid_has_a_finite_slope():
    assert slope("1/(1 + exp(-x/0.001))", "x", x=[-40, 0, 40]).tolist() == [0, 250, 0]


@pytest.mark.parametrize(
    ("text", "limit", "gradient"),
    [
        ("0.1*(v+40)/(1-exp(-(v+40)/10))", 1, 0.05),
        ("0.1*(-40-v)/(exp(-0.1*v-4)-1)", 1, 0.05),
        ("(0.1*v + a)/(1 - exp(-(v + b)/10))", 1, 0.05),
        ("(v+40)*(2 - exp(-(v+40)))/(1 - exp(-(v+40)))", 1, 1.5),
        ("(exp(v+40) - 1)/(v + b)", 1, 0.5),
        ("sin(2*(v+40))/(v+40)", 2, 0),
        ("(v+40)/sinh((v+40)/3)", 3, 0),
        ("(v+40)/tanh(v+40)", 1, 0),
    ],
)
def test_a_removable_point_gives_its_limit(text, limit, gradient):
    offset = np.array([0, 1e-12, -1e-8])
    at = {"v": offset - 40, "a": 4, "b": 40}
    assert_allclose(value(text, **at), limit + gradient * offset, atol=1e-13)
    assert_allclose(slope(text, "v", **at), gradient, atol=1e-7)
    v = np.linspace(-42, -38, 400)
    plain = eval(text, vars(np) | {"v": v, "a": 4, "b": 40})
    assert_allclose(value(text, v=v, a=4, b=40), plain, rtol=1e-11)


def test_a_true_pole_is_left_alone():
    computed = value("(v + a)/(1 - exp(-(v + 40)/10))", v=-40.01, a=41)
    assert computed == pytest.approx(0.99 / (1 - math.exp(0.001)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + volt", r"column 5: unknown name 'volt'. Did you mean 'volts'\?\n.*\n {8}\^"),
        ("expp(volts)", "Did you mean 'exp'"),
        ("2 volts", "operator is missing"),
        ("volts(2)", "not a function"),
        ("max(1)", "takes 2"),
        ("(1 + 2", "expected '\\)'"),
        ("1 < volts < 2", "do not chain"),
        ("__import__('os')", "expected"),
        ("volts.real", "no meaning"),
        ("1e999", "too large"),
        ("(" * 500 + "1" + ")" * 500, "nests more than"),
        ("-" * 5000 + "1", "nests more than"),
        ("1" + "+1" * 200_000, "limit"),
    ],
    ids=lambda item: item[:20],
)
def test_bad_formulas_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text, ["volts"])


def test_a_long_sum_needs_no_recursion():
    assert slope("+".join(["x*x"] * 3000), "x", x=1.0) == 6000


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"x10.+-*/^(),<= ", "exp(", "max(", " if ", " else ", " not "]),
        max_size=12,
    )
)
def test_any_text_gives_a_tree_or_our_error(pieces):
    try:
        tree = parse_formula("".join(pieces), ["x"])
    except InputError as error:
        assert "column" in str(error)
    else:
        assert copy.deepcopy(tree) is tree


def test_a_damaged_or_unwritable_cache_is_harmless(tmp_path, monkeypatch):
    def afresh():
        compiled._compile.cache_clear()
        return value("x*17 + 3", x=2.0)

    monkeypatch.setenv("PULSELOCK_CACHE", str(tmp_path))
    assert afresh() == 37
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert afresh() == 37
    assert jit.read_entry(entry) is not None
    monkeypatch.setenv("PULSELOCK_CACHE", str(entry / "not a folder"))
    assert afresh() == 37
