"""Run the cases one process at a time, and print Markdown tables. Ratios are Storm's figure over phspn's."""

import argparse
import math
import os
import sys
import tempfile
from collections import defaultdict
from functools import partial

from benchmarks import storm
from benchmarks.storm.cases import CASES, QUICK_SCALING_STAGES, SCALING_STAGES, SCALING_TIME, SOLVERS
from benchmarks.storm.processes import LONG_RUN, fastest, run_phspn, run_storm, succeed

AGREEMENT = 1e-5
"""The relative difference up to which values agree. Storm aims at 1e-6."""
REPEATS = 3


class Report:
    def __init__(self):
        self.tables, self.disagreements = defaultdict(list), []

    def add(self, title, row):
        self.tables[title].append(row)
        print(f"{title}: {'; '.join(row.values())}", file=sys.stderr)

    def compare(self, title, name, ours, theirs, **more):
        """Add a row that sets two runs side by side."""
        # A block of phases may hold states that cannot be reached, which Storm never meets.
        if difference(ours, theirs) > AGREEMENT or not 0.99 * ours.states <= theirs.states <= ours.states:
            self.disagreements.append(f"{title}, {name}: {ours} but {theirs}")
        at_least = "> " * theirs.capped
        self.add(
            title,
            {
                "case": name,
                **more,
                "phspn, s": figure(ours.solve),
                "Storm, s": at_least + figure(theirs.solve),
                "ratio": at_least + figure(theirs.solve / ours.solve),
                "with building": at_least + figure((theirs.build + theirs.solve) / (ours.build + ours.solve)),
                "whole process, s": f"{figure(ours.process)} / {at_least}{figure(theirs.process)}",
                "peak, MB": f"{ours.megabytes:,.0f} / {theirs.megabytes:,.0f}",
                "value": f"{ours.value:.9g}",
                "difference": "-" if math.isnan(theirs.value) else f"{difference(ours, theirs):.0e}",
            },
        )

    def show(self):
        for title, rows in self.tables.items():
            lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
            print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def figure(number):
    return "failed" if math.isnan(number) else f"{number:,.0f}" if number >= 100 else f"{number:#.{2 + (number >= 1)}g}"


def difference(ours, theirs):
    return abs(theirs.value / ours.value - 1)


def step_figures(name, size, repeats):
    [run] = fastest(repeats, partial(run_phspn, name, size, "step"))
    return {
        "step, ms": figure(1e3 * run.step),
        "copy, ms": figure(1e3 * run.copy),
        "copies": figure(run.step / run.copy),
    }


def transient(report, name, size, cap, repeats):
    time = CASES[name].time
    ours, theirs = fastest(repeats, partial(run_phspn, name, size, time), partial(run_storm, name, size, time, cap))
    building = {"phspn, s": ours.build, "Storm, s": theirs.build, "ratio": theirs.build / ours.build}
    chain = {"case": name, "states": f"{ours.states:,}"}
    report.add("Building", chain | {key: figure(value) for key, value in building.items()})
    report.compare("Transient", name, ours, theirs, t=f"{time:g}")
    report.add("One uniformization step", {"case": name} | step_figures(name, size, repeats))


def steady(report, name, size, cap, repeats):
    phspn, storm = (partial(run, name, size, "steady") for run in (run_phspn, run_storm))
    ours, theirs = fastest(repeats, phspn, partial(storm, cap))
    report.compare("Steady state, Storm's default", name, ours, theirs)
    best, best_run = None, None
    for solver, settings in SOLVERS.items():
        theirs = storm(min(cap, 1.5 * best_run.solve) if best else cap, settings)
        if difference(ours, theirs) <= AGREEMENT:
            if not best or theirs.solve < best_run.solve:
                best, best_run = solver, theirs
        elif not theirs.capped:
            outcome = "an error" if math.isnan(theirs.value) else f"{theirs.value:.9g} in {figure(theirs.solve)} s"
            report.add("Storm's solvers that failed", {"case": name, "solver": solver, "outcome": outcome})
    if best:
        if best_run.process < LONG_RUN:
            ours, best_run = fastest(repeats, phspn, partial(storm, cap, SOLVERS[best]))
        report.compare("Steady state, Storm's best", name, ours, best_run, solver=best)


def scaling(report, stage_counts, cap, repeats):
    name = "transfer_line"
    for stages in stage_counts:
        [ours] = fastest(repeats, partial(run_phspn, name, stages, SCALING_TIME))
        row = {"stages": str(stages), "states": f"{ours.states:,}", "solve, s": figure(ours.build + ours.solve)}
        report.add("Scaling", row | {"peak, MB": f"{ours.megabytes:,.0f}"} | step_figures(name, stages, repeats))
        if stages == stage_counts[1]:
            theirs = run_storm(name, stages, SCALING_TIME, cap)
            report.compare("Transient", f"{name}, {stages} stages", ours, theirs, t=f"{SCALING_TIME:g}")


def startup(report, *, quick):
    solve, repeats = ("-m", "phspn", "solve", "examples/md1k.toml"), 1 if quick else 5
    commands = {'`python -c "import scipy.sparse.linalg"`': ("-c", "import scipy.sparse.linalg")}
    for label, command in (commands | {"`phspn solve examples/md1k.toml`": solve}).items():
        report.add("Starting", {"command": label, "s": figure(min(succeed(*command)[1] for _ in range(repeats)))})
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            _, seconds, _ = succeed(*solve, environment=os.environ | {"NUMBA_CACHE_DIR": empty})
        report.add("Starting", {"command": "the same, with no compiled kernel cached", "s": figure(seconds)})


def main():
    parts = [*CASES, "scaling", "startup"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.storm", description=storm.__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--cap", type=float, default=30, help="seconds after which a solver of Storm is stopped")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that everything runs and agrees")
    options, report = parser.parse_args(), Report()
    if not (set(options.parts) <= set(parts) and 0 < options.cap < 1e6):
        parser.error(f"the parts are {', '.join(parts)}, and the cap is a positive number of seconds")
    effort = options.cap, 1 if options.quick else REPEATS
    for part in options.parts or parts:
        if part == "scaling":
            scaling(report, QUICK_SCALING_STAGES if options.quick else SCALING_STAGES, *effort)
        elif part == "startup":
            startup(report, quick=options.quick)
        else:
            for query in (transient, steady):
                query(report, part, CASES[part].quick_size if options.quick else CASES[part].size, *effort)
    report.show()
    if report.disagreements:
        sys.exit("\n".join(["The tools disagree:", *report.disagreements]))


if __name__ == "__main__":
    main()
