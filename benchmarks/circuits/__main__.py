"""`lock` and `sweep` on random circuits of published kinds, against an independent simulation.

    python benchmarks/circuits [--seed N] [--count N] [--only I,J] [--skip sweep,stability]

A command is right on a circuit if it answers, lists as stable every rhythm that the reference
reaches from its random starts (to 1e-4 in lag and relative period), and calls none stable that
the reference leaves after a small disturbance. The exit status is 1 if one is not right.
"""

import argparse
import contextlib
import os
import statistics
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import platformdirs
from commands import Pulselock
from description import write_circuit
from drawing import draw_circuit
from judge import Judge, spike_time_difference
from reference import cached_reference

COMMANDS = ("lock", "sweep")
FINDINGS = ("refused", "missed", "not_stable", "undecided", "confirmed")


def indices(text):
    return [int(word) for word in text.split(",")]


def parts(text):
    words = text.split(",")
    if not set(words) <= {*COMMANDS, "stability"}:
        raise argparse.ArgumentTypeError("choose among lock, sweep and stability")
    return words


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, cache = parser.add_argument, platformdirs.user_cache_path("pulselock-benchmarks")
    add("--seed", type=int, default=1)
    add("--count", type=int, default=100, help="how many circuits to draw")
    add("--only", type=indices, metavar="I,J", help="these circuits, counted from 0")
    add("--skip", type=parts, default=[], help="any of lock, sweep and stability, with commas")
    add("--files", type=Path, default=cache / "files", help="the folder for the circuits' files")
    add("--references", type=Path, default=cache / "references", help="where to cache those")
    add("--write", action="store_true", help="only write the files")
    add("--simulate", action="store_true", help="only compare spike times in a short run")
    add("--processes", action="store_true", help="start a whole process for each command")
    add("--empty-cache", action="store_true", help="begin with none of the circuits compiled")
    add("--time-limit", type=float, default=120, help="seconds for one command")
    add("--verbose", action="store_true", help="also list the rhythms on which both agree")
    return parser.parse_args()


def print_reference(reference, verbose):
    others = "".join(f", {count} {end}" for end, count in reference.other_ends.items())
    reached = f"rhythms {len(reference.rhythms)}, starts {reference.starts}"
    print(f"     reference: {reached}{others}, {reference.seconds:.1f} s")
    for rhythm in reference.rhythms if verbose else ():
        print(f"       {rhythm}")


def print_verdict(command, verdict, verbose):
    print(f"     {command}: {'right' if verdict.is_right else 'WRONG'}, {verdict.seconds:.2f} s")
    for finding in FINDINGS if verbose else FINDINGS[:-1]:
        for line in getattr(verdict, finding):
            print(f"       {finding.replace('_', ' ')}: {line}")


def print_table(command, verdicts, families):
    """`verdicts` and `families` are by the circuit's index."""
    groups = defaultdict(list)
    for index, verdict in verdicts.items():
        groups[families[index]].append(verdict)
    headings = ["circuits", "right", *FINDINGS, "median s", "worst s"]
    print(f"\n{command:22}" + "".join(f"{x.replace('_', ' '):>11}" for x in headings))
    for family, group in [*sorted(groups.items()), ("all", list(verdicts.values()))]:
        counts = [len(group), sum(verdict.is_right for verdict in group)]
        counts += [sum(len(getattr(verdict, finding)) for verdict in group) for finding in FINDINGS]
        seconds = [verdict.seconds for verdict in group]
        times = f"{statistics.median(seconds):11.2f}{max(seconds):11.2f}"
        print(f"{family:22}" + "".join(f"{count:11}" for count in counts) + times)
    wrong = [str(index) for index, verdict in verdicts.items() if not verdict.is_right]
    slowest = sorted(verdicts, key=lambda index: -verdicts[index].seconds)[:5]
    print(f"Wrong: {','.join(wrong) or 'none'}. Slowest: {','.join(map(str, slowest))}.")


def print_reference_summary(references):
    counts = Counter(min(len(reference.rhythms), 2) for reference in references)
    print(
        f"\nThe reference reaches {sum(len(x.rhythms) for x in references)} rhythms: none in "
        f"{counts[0]} circuits, one in {counts[1]} and several in {counts[2]}. "
        f"It took {sum(x.seconds for x in references):.0f} s of CPU time."
    )


def run_benchmark(options, pulselock):
    """Whether every answer was right."""
    verdicts = {command: {} for command in COMMANDS if command not in options.skip}
    families, references = {}, []
    for index in options.only or range(options.count):
        circuit = draw_circuit(options.seed, index)
        path = write_circuit(circuit, options.files / f"{options.seed}-{index}")
        print(f"{index:3}  {circuit}")
        if options.write:
            print(f"     {path}")
            continue
        if options.simulate:
            print(f"     {spike_time_difference(pulselock, circuit, path)}")
            continue
        reference = cached_reference(circuit, options.references)
        print_reference(reference, options.verbose)
        families[index] = circuit.family
        references.append(reference)
        tests_stability = "stability" not in options.skip
        judge = Judge(pulselock, circuit, path, reference, tests_stability=tests_stability)
        for command, by_index in verdicts.items():
            by_index[index] = judge.lock() if command == "lock" else judge.sweep()
            print_verdict(command, by_index[index], options.verbose)
    if references:
        print_reference_summary(references)
        for command, by_index in verdicts.items():
            print_table(command, by_index, families)
    return all(verdict.is_right for by_index in verdicts.values() for verdict in by_index.values())


def main():
    options = parse_options()
    sys.stdout.reconfigure(line_buffering=True)
    with contextlib.ExitStack() as stack:
        if options.empty_cache:
            os.environ["PULSELOCK_CACHE"] = stack.enter_context(tempfile.TemporaryDirectory())
        pulselock = Pulselock(options.time_limit, options.processes)
        stack.callback(pulselock.close)
        return 0 if run_benchmark(options, pulselock) else 1


if __name__ == "__main__":
    sys.exit(main())
