"""What a file means. Nothing here is compiled: formulas are evaluated by substitution."""

import math
import re
import warnings

import pytest
from hypothesis import given, settings, strategies as st
from scipy import special

from maps import InputError
from maps.formulas.calculus import derivative
from maps.formulas.tree import is_constant, substitute
from pulselock import read_model
from pulselock.files.ode.reading import read_ode


def evaluate(file, formula, **at):
    (result,) = substitute([formula], {"t": 0, **file.equations.parameters, **file.initial, **at})
    assert is_constant(result)
    return result.value


def rates(path, **at):
    file = read_ode(path)
    return {name: evaluate(file, rate, **at) for name, rate in file.equations.rates.items()}


@pytest.mark.parametrize(
    ("formula", "value"),
    {
        "-2^2": -4,
        "2**3": 8,
        "1&2*3": 3,
        "1+1&0": 1,
        "0|2": 1,
        "1-1|0": 0,
        "not(0)*5": 5,
        "not 0": 1,
        "2>1&1<2": 1,
        "3^2<10": 1,
        "(2!=2)+(2==2)+(2<=2)+(1>=2)": 2,
        "2*-3": -6,
        "2^-1*6": 3,
        "+3>-20": 1,
        "5.+.5+1E+2+1/2": 106,
        "1+if(0)then(1)else(if(-2)then(2)else(3))*2": 5,
        "heav(0)+sign(0)": 1,
        "flr(-1.5)": -2,
        "mod(-1,3)": 2,
        "log(2)+ln(2)+log10(100)": math.log(4) + 2,
        "MAX(1,2)*Min(3,4)": 6,
        "atan2(1,1)*4-PI": 0,
        "sum(1,4)of(i'^2)": 30,
        "sum(1,2)of(sum(1,i')of(i'))": 4,
    }.items(),
)
def test_formulas(ode, formula, value):
    assert rates(ode(f"x'={formula}"))["x"] == pytest.approx(value, abs=1e-14)


@pytest.mark.parametrize(
    ("text", "value", "warning"),
    [
        ("x'=2^3^2", 64, "group from the left"),
        ("x'=3<2^2", 0, "group from the left"),
        ("x'=2*3<4", 2, "binds tighter"),
        ("x'=2-1>3", 2, "binds tighter"),
        ("x'=-2<3", -1, "binds tighter"),
        ("x'=1 000", 1000, "joined"),
        ("par a=1/2 / x'=a", 1, r"line 1: '1/2' is read as 1.* would be 0\.5"),
        ("par a=-85x / x'=a", -85, "leading number"),
        ("par a=pi / x'=a", 0, r"would be 3\.14159"),
        ("par a= b=2 / x'=a+b", 2, "is read as 0"),
        ("par el=3 / init x=el / x'=x", 0, "leading number"),
        ("x(0)=-1/2 / x'=x", -1, r"would be -0\.5"),
        ("par x(0)=3 / x'=x", 0, "no effect"),
        ("par a=1 # was a=2 / x'=a", 1, "read as a comment"),
        ("x'=2 / # note \\ / y'=3", 2, "line 2: this backslash"),
        ("a=b+1 / b=2 / x'=a", 3, "'a' uses 'b', which is defined later"),
        ("x'=1 / @total=2,dt=1", 1, "XPPAUT loses"),
        ("x'=1 / @ total = 2", 1, "XPPAUT loses"),
        ("x'=1 / @ meth=dormand", 1, "discrete map"),
        ("x'=t / @ t0=5", 5, "reported from this start"),
        ("x'=1 / global 1 x>1 {x=0}", 1, "never fires"),
        ("x'=1 / global 1 heav(x-1)-1 {x=0}", 1, "stay at exactly zero"),
        ("x'=if(t==5)then(9)else(1)", 1, "holds for an instant"),
        ("x'=1 / aux late=delay(x,2)", 1, "'late' is left out"),
        ("x'=1 / u=delay(x,2) / aux late=2*u", 1, "'late' is left out"),
        ("x'=1 / circular structure", 1, "line 2: these words state nothing"),
        ("par on=0,every=0 / x'=1+on*sin(t/every)", 1, "line 2: .* divides by zero"),
        ("x'=2-x/(x+x^2)", 2, "divides by zero"),
        ("x'=1 / aux x=2*x", 1, "already a column"),
        ("par n=3 / x'=sum(1,n)of(i')", 6, "'n' shapes the equations"),
    ],
)
def test_surprises_follow_xppaut_with_a_warning(ode, text, value, warning):
    with pytest.warns(UserWarning, match=warning):
        assert rates(ode(text)) == {"x": value}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("p a=1 b=2 c=3 # set in May / x'=a+b+c", {"x": 6}),
        ("params a = 2, b =3,c, / num k=4 / dx/dt=a+b+c+k", {"x": 9}),
        ("p =2 / d=3 / n'=p*d / i n=1", {"n": 6}),
        ("p'=2 / d / q'=3 / anything", {"p": 2}),
        ("x'=1 / DONE / y'=nonsense(", {"x": 1}),
        ("% a comment / \" another / x'=1+\\ dropped / 2", {"x": 3}),
        ("par gNa=2 / V'=GNA*v / init v=3", {"V": 6}),
        ("f(V)=2*v / v'=f(4)", {"v": 8}),
        ("par lambda=1,is=2,in=3,e=4,i=5,or=6 / x'=lambda+is+in+e+i+or", {"x": 21}),
        ("par 5HT=2,2e=3 / x'=2e*5ht+2e1", {"x": 26}),
        ("par a_rather_long_name=2 / x '=a_rather_long_name", {"x": 2}),
        ("x'=f(2,3) / f(t,x)=t*x+g(w) / g(u)=u+t / w=10", {"x": 16}),
        ("x'=if(x==0)then(1)else(1/x)", {"x": 1}),
        ("par a=2 / !b=2*a / x'=b", {"x": 4}),
        ("x'=x / x(0)=2 / init x=3 / x(0)=4", {"x": 4}),
        ("x[1..3]'=-x[j]+[j]*[j+1] / x[1..3](0)=[j*2]/2", {"x1": 1, "x2": 4, "x3": 9}),
        ("x0'=0 / x[1...2]'=x[j-1] / init x[0..2]=[j]", {"x0": 0, "x1": 0, "x2": 1}),
        (
            "%[1..2] / u[j]'=a[j] / w[j]'=0 / % / p a[1..2]=[j]",
            {"u1": 1, "w1": 0, "u2": 2, "w2": 0},
        ),
        ("x[1..2]'=sum(0,1)of(shift(x1,i')) / init x1=2,x2=5", {"x1": 7, "x2": 7}),
        ("par a=1,b=2 / u=3 / w=4 / f(k)=shift(a,k) / x'=f(1)*shift(u,1)", {"x": 8}),
        ("table f % 3 0 2 t^2 / x'=f(1.5) / y'=f(3) / z'=f(-1)", {"x": 2.5, "y": 7, "z": -1}),
        ("x'=1 / b x-x' / bdry x / only x / set two words {x=2} / @ xp=x,colour=red", {"x": 1}),
    ],
)
def test_statements(ode, text, expected):
    computed = rates(ode(text))
    assert (computed, list(computed)) == (pytest.approx(expected), list(expected))


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("start", [b"#", b"\xef\xbb\xbf# \xc2\xb5", b"# \xb5"])
def test_encodings_and_line_ends(ode, start, ending):
    lines = [start, b"", b"par\ta=2", b"x'=a"]
    assert rates(ode(ending.join(lines))) == {"x": 2}
    with pytest.raises(InputError, match="line 5, column 4"):
        read_ode(ode(ending.join([*lines, b"y'=b"])))


@pytest.mark.parametrize("x", [-40.5, -2.5, 0.3, 7.5, 34.9, 35.1, 300.5])
def test_special_functions(ode, x):
    path = ode("x'=lgamma(x) / a'=besselj(0,x) / b'=besselj(3,x) / c'=besselj(10,x)")
    expected = [special.gammaln(x), *special.jv([0, 3, 10], x)]
    assert list(rates(path, x=x).values()) == pytest.approx(expected, rel=1e-12, abs=1e-13)


def test_a_rate_function_has_its_limit_through_fixed_quantities(ode):
    file = read_ode(ode("u=v+40 / below=1-exp(-u/10) / v'=0.1*u/below / init v=-40"))
    rate = file.equations.rates["v"]
    assert [evaluate(file, x) for x in (rate, derivative(rate, "v"))] == pytest.approx([1, 0.05])


@pytest.mark.parametrize("text", ["X(t+1)=3.2*x*(1-x)", "X'=3.2*x*(1-x) / @ method=Discrete"])
def test_maps(ode, text):
    path = ode(f"{text} / init x=0.5 / @ fold=x,tor_per=1")
    file = read_ode(path)
    assert (file.discrete, file.angles, file.initial) == (True, {"X": 1}, {"X": 0.5})
    assert (file.spelling("x"), file.spelling("y"), rates(path)) == ("X", "y", {"X": 0.8})
    with pytest.raises(InputError, match="pulselock map"):
        read_model(path)


def test_names_match_in_any_case(ode):
    model = read_model(ode("par Iapp=1 / num Cm=2 / w'=0 / Vs'=(iapp-vs)/cm"))
    model = model.with_values(IAPP=3, vs=4).with_settings(voltage="VS", input="iapp")
    assert (model.voltage, model.input) == ("Vs", "Iapp")
    assert (model.parameters, model.initial) == ({"Iapp": 3}, {"w": 0, "Vs": 4})
    with pytest.raises(InputError, match="'Cm' is a constant"):
        model.with_values(cm=3)


def test_start_values_follow_parameters(ode):
    with pytest.warns(UserWarning, match="XPPAUT may set them twice"):
        model = read_model(ode("par el=-60 / v'=0 / w'=0 / init w=2 / global 0 t {v=el+w;w=v/2}"))
    assert model.initial == {"v": -58, "w": -29}
    assert model.with_values(el=-70).initial == {"v": -68, "w": -34}


def test_random_starts_and_tables_are_drawn_once(ode):
    path = ode(
        "table f % 40 0 39 3+ran(2) / x[0..39]'=f([j]) / y'=f(x0)-f(0.5) / x[1..39](0)=ran(1)"
    )
    with pytest.warns(UserWarning, match="drawn as the file is read"):
        model, result, again = read_model(path), rates(path, x0=0.5), rates(path, x0=0.5)
    assert (result.pop("y"), again.pop("y"), model.noise) == (0, 0, False)
    assert result == again
    assert len({value for value in result.values() if 3 < value < 5}) == 40
    assert len({value for value in model.initial.values() if 0 < value < 1}) == 39


def test_named_sets(ode):
    path = ode("par a=1,b=2 / x'=a / set Fast {A=5, x=3,total=9} / set typo {aa=1}")
    model = read_model(path, named_set="fast")
    assert (model.parameters, model.initial) == ({"a": 5, "b": 2}, {"x": 3})
    with pytest.raises(InputError, match="Did you mean 'Fast'"):
        read_model(path, named_set="fats")
    with pytest.warns(UserWarning, match="'aa' is no parameter"):
        read_model(path, named_set="typo")


def test_includes_and_tables_lie_beside_the_file(ode):
    ode("4 / 0 / 3 / 1 / 2 / 4 / 8", "f.tab")
    ode("par a=2 / table f f.tab / #done / par b=", "more.inc")
    path = ode("#include more.inc / x'=a*f(x)")
    assert [rates(path, x=x)["x"] for x in (-1, 0.5, 2, 2.5, 4)] == [0, 3, 8, 12, 24]
    ode("4 / 0 / 3 / 1 / 2 / four / 8", "f.tab")
    with pytest.raises(InputError, match=r"line 6 of f\.tab, column 1: expected a number"):
        read_ode(path)
    ode(" / y'=1+*2", "more.inc")
    with pytest.raises(InputError, match=r"line 2 of more\.inc, column 6"):
        read_ode(path)


def test_an_error_points_into_the_users_own_text(ode):
    with pytest.raises(InputError) as caught:
        read_ode(ode("par gain=1 / x[9..10]' = -x[j] + \\ /    [j] * gian"))
    assert str(caught.value).endswith(
        "cell.ode: line 3, column 10: unknown name 'gian'. Did you mean 'gain'?\n"
        "    [j] * gian\n"
        "          ^"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    {
        "y'=delay(x,2)": "delays are not",
        "special k=conv(even,5,2,w,x)": "'special'",
        "markov z 2": "'markov'",
        "y'=int{exp(-t)#x}": "Volterra",
        "volt u=1": "Volterra",
        "0=x+1": "algebraic",
        "solve y=1": "algebraic",
        "export {x} {y}": "never loaded",
        "option my.opt": "'option'",
        "const a=2": "'const' begins no statement",
        "par X=1": "already defined",
        "par pi=3": "is taken",
        "sin(u)=u": "is taken",
        "f(u,U)=u": "already an argument",
        "par a=1,5": "expected a name",
        "par a=1e999": "too large",
        "init y=1": "not a state",
        "y'=2x": "product needs",
        "y'=x&&x": "expected a number",
        "y'=pow(x,2)": r"Write a\^b",
        "y'=if(x)then(1)": "expected 'else'",
        "y'=q / aux q=x": "aux quantity",
        "a=a+1": "through itself",
        "table f % 3 0 1 f(t) / y'=f(x)": "through itself",
        "!a=x": "only parameters",
        "y[1..2]'=[2*j-1]": "an index reads",
        "y[1..2]'=j": "unknown name 'j'",
        "y[0..2]'=y[j-1]": "makes no name",
        "y[3..1]'=1": "backwards",
        "y'=[j]": "needs a range",
        "%[1..2] / y[j]'=1": "does not end",
        "y'=shift(x,5)": "leaves the names",
        "y'=shift(x,t)": "does not change",
        "y[1..2](0)=x / y[1..2]'=0": "no state",
        "table f % 3 0 1 x / y'=f(x)": "no state",
        "table f % 9999 0 1 ran(1) / y'=f(x)": "random table may have",
        "table f @ 2 2": "two variables",
        "late=delay(x,2) / global 1 x {x=late}": "delays are not",
        "y' -x": "no statement",
        "global 0 x-1 {x=0}": "sign 0",
        "global 2 x-1 {x=0}": "sign of 1",
        "global 1 x-1 {y=0}": "no state or parameter",
        "global 1 x-1 {arret=1}": "'arret'",
        "global 1 x-1 {x=0} / @ meth=d": "map cannot have resets",
        "wiener w / y(t+1)=w": "map cannot have noise",
        "table f none.tab": "is no file",
        "#include cell.ode": "includes itself",
        "@ fold=y": "not a state",
        "y[1..999999999]'=1": "limit of 200000",
        "par a[1..6000]": "more than 5000 names",
        "y'=sum(0,1e12)of(x)": "more than 100000 terms",
        "y'=" + "x+" * 60_000 + "1": "more than 100000 terms",
        "y[1..200]'=sum(1,999)of(x)": "more than 100000 terms",
        "y'=" + "(" * 500 + "1" + ")" * 500: "nests more than",
        "y'=" + "-" * 5000 + "1": "nests more than",
    }.items(),
    ids=lambda text: text[:24],
)
def test_refusals_name_the_line(ode, line, message):
    with pytest.raises(InputError, match=rf"cell\.ode: line 2, column \d+: .*{message}"):
        read_ode(ode(f"x'=1 / {line}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [("2 / v x=1", "old syntax"), ("par a=1", "no equation"), ("#" * 300_000, "limit is 200000")],
    ids=["old", "empty", "long"],
)
def test_whole_files_are_refused(ode, text, message):
    with pytest.raises(InputError, match=message):
        read_ode(ode(text))


SAMPLE = """par a=1, b=2
num k=3
!c=a*k
wiener w
table f % 3 0 2 t^2
g(u,v)=if(u>v)then(u)else(-v^2)
q=g(x1,b)+\\
  ran(1)
x[1..2]'=-x[j]+sum(0,1)of(shift(x1,i'))*f(q)
%[1..2]
dy[j]/dt=w/(1-exp(-c*[j]))
%
x1(0)=1
global 1 {x1-1} {x1=0;a=a+1}
global 0 t {y1=b}
aux out=q
set s {a=2}
@ dt=0.1, fold=y2, meth=euler, t0=0
done
"""
PIECES = re.findall(r"\w+|\W", SAMPLE)
EXTRA = ["", "", "#", "0", "1e308", "9999", "é", "²", "\n\n", "\n% ", "#include ", "(t+1)", "not"]
EDITS = st.tuples(st.integers(0, len(PIECES) - 1), st.sampled_from(sorted({*PIECES}) + EXTRA))


@settings(max_examples=400)
@given(edits=st.lists(EDITS, max_size=3), inserted=st.booleans())
def test_a_damaged_file_gives_a_model_or_our_error(tmp_path_factory, edits, inserted):
    pieces = list(PIECES)
    for index, piece in edits:
        pieces[index] = piece + pieces[index] * inserted
    path = tmp_path_factory.getbasetemp() / "damaged.ode"
    path.write_text("".join(pieces), encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            assert "# spike" in str(read_model(path, named_set="s"))
        except InputError as error:
            assert edits
            assert "damaged.ode" in str(error) or "cannot be written" in str(error)
