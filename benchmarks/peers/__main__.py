"""Error against time on one core, for pulselock, heyoka, SciPy and XPPAUT.

    pip install --only-binary :all: heyoka    # and XPPAUT, if it is to take part
    python benchmarks/peers [--figure FILE] [CASE ...]

Each solver runs down a ladder of tolerances, with each of its options. Its fastest setting that
meets the case's target is then timed in turn with those of the others.
"""

import argparse
import itertools
import shutil
import time
from typing import NamedTuple

import numpy as np
import solvers
from cases import CASES
from matplotlib.figure import Figure

from maps.cores import limited_to

# heyoka's order rises by one with each of these.
ORDERS = np.exp(-2.0 * np.arange(5, 17) + 0.1)
DECADES, QUARTERS = 10.0 ** np.arange(-4, -13.1, -1), 10.0 ** np.arange(-4, -13.1, -0.25)


class Point(NamedTuple):
    seconds: float
    error: float
    setting: str
    run: object


def values(case, trial, crossings):
    """Those of each trial, and when they are known. A crossing at the very start does not count."""
    rises, falls = ([x for x, sign in crossings if sign == s and x > 1e-5] for s in (1, -1))
    return case.read(sorted(rises), sorted(falls), case.starts[trial])


def entrants(case):
    """For each solver, its ladders: pairs of a setting and a call that gives time and error."""
    all_trials = np.arange(len(case.starts))
    # The reference is a peer's, so that our error is not measured against ourselves.
    untils = np.full(len(all_trials), float(case.until))
    _, exact = solvers.taylor(case, all_trials, untils, np.finfo(float).eps)()
    truth, ends = map(
        np.array, zip(*(values(case, *trial) for trial in enumerate(exact)), strict=True)
    )
    ends = np.maximum(ends, case.starts + case.pulse.duration) * (1 + 1e-3)
    # The slow solvers get a sample, which can only flatter their largest error.
    sample = np.random.default_rng(0).choice(all_trials, 8, replace=False)

    def ours(tolerance):
        compute = case.ours(tolerance)
        compute()

        def run():
            began, answer = time.process_time(), compute()
            return (time.process_time() - began) / len(all_trials), np.abs(answer - truth).max()

        return run

    def peer(solver, trials, tolerance, **options):
        compute = solver(case, trials, ends, tolerance, **options)

        def run():
            seconds, crossings = compute()
            try:
                computed = [
                    values(case, *trial)[0] for trial in zip(trials, crossings, strict=True)
                ]
                error = np.abs(computed - truth[trials]).max()
            except (IndexError, ValueError):  # It missed a crossing.
                error = np.inf
            return seconds / len(trials), error

        return run

    def ladder(solver, trials, tolerances, **options):
        shown = "".join(f", {name} {value}" for name, value in options.items())
        return ((f"{x:.1e}{shown}", peer(solver, trials, x, **options)) for x in tolerances)

    batched = all_trials[len(all_trials) // 2 :][:32] if case.stiff else all_trials
    forms = itertools.product(
        range(len(case.forms)), (8, 16, 32)[: 1 + 2 * (case.states[0].size < 8)]
    )
    implicit = ("LSODA", "Radau", "BDF") if case.stiff else ("DOP853", "LSODA")
    ladders = {
        "pulselock": [((f"{x:.1e}", ours(x)) for x in QUARTERS)],
        "heyoka": [ladder(solvers.taylor, batched, ORDERS, form=f, batch=b) for f, b in forms],
        "SciPy": [ladder(solvers.scipy, sample, DECADES, method=name) for name in implicit],
    }
    if shutil.which("xppaut"):
        methods = ("cvode", "2rb") if case.stiff else ("rungekutta", "cvode")
        ladders["XPPAUT"] = [
            ladder(solvers.xppaut, sample[:3], DECADES[:5], method=m) for m in methods
        ]
    return ladders


def descend(ladder, target):
    """Its points, down to a little beyond the target."""
    points = []
    for setting, run in ladder:
        seconds, error = run()
        if seconds < 1e-3:
            seconds = min(seconds, run()[0])
        points.append(Point(seconds, error, setting, run))
        if error < target / 10 or (error < target and seconds > 0.02) or seconds > 0.3:
            break
    return points


def compare(case, rounds, ax):
    chosen = {}
    for (name, ladders), marker in zip(entrants(case).items(), "os^D", strict=False):
        curves = [descend(ladder, case.target) for ladder in ladders]
        points = [point for curve in curves for point in curve]
        least = min(point.error for point in points)
        allowed = case.target if least <= case.target else 2 * least
        chosen[name] = min(point for point in points if point.error <= allowed)
        best = next(curve for curve in curves if chosen[name] in curve)
        ax.loglog(
            *zip(*(point[:2] for point in best), strict=True), marker=marker, ms=3, label=name
        )
    ax.axhline(case.target, color="0.6", linestyle=":")
    times = {name: [point.seconds] for name, point in chosen.items()}
    for _, (name, point) in itertools.product(range(rounds), chosen.items()):
        if point.seconds < 2e-3:
            times[name].append(point.run()[0])
    for name, point in chosen.items():
        median, ours = np.median(times[name]), np.median(times["pulselock"])
        print(
            f"  {name:10}{1e6 * median:12.1f}{median / ours:10.1f}{point.error:10.1e}  {point.setting}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=", ".join(case.__name__ for case in CASES))
    parser.add_argument("--figure", default="error-against-time.svg")
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    np.seterr(all="ignore")  # SciPy overflows in steps that it then rejects.
    chosen = [case for case in CASES if case.__name__ in arguments.cases] or CASES
    figure = Figure(figsize=(10, 6), layout="constrained")
    print(
        f"{f'heyoka {solvers.heyoka.__version__}':14}{'µs/trial':>10}{'relative':>10}{'error':>10}"
    )
    for index, make in enumerate(chosen, 1):
        print(make.__doc__, flush=True)
        ax = figure.add_subplot(2, 3, index, title=make.__doc__)
        ax.set(xlabel="time for each trial (s)", ylabel="largest error")
        with limited_to(1):
            compare(make(), arguments.rounds, ax)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(arguments.figure)


if __name__ == "__main__":
    main()
