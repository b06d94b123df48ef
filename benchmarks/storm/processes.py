"""Run each tool in a child process, and measure it from outside.

This process imports neither tool, since a child's peak memory is at least that of its parent.
"""

import json
import math
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

ROOT = Path(__file__).parents[2]
LONG_RUN = 25
"""A process that takes more seconds is not repeated."""


@dataclass(frozen=True)
class Run:
    """Times are in seconds. A run that was `capped` or failed has no value."""

    process: float
    megabytes: float
    capped: bool = False
    states: int = 0
    value: float = math.nan
    build: float = math.nan
    solve: float = math.nan
    step: float = math.nan
    copy: float = math.nan


def python(*arguments, environment=None):
    """The exit status, the output, the seconds taken and the peak megabytes."""
    command, started = [sys.executable, *map(str, arguments)], perf_counter()
    with subprocess.Popen(
        command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    return child.returncode, output, perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def succeed(*arguments, environment=None):
    status, output, seconds, megabytes = python(*arguments, environment=environment)
    if status:
        sys.exit(f"python {' '.join(map(str, arguments))} ended with status {status}:\n{output}")
    return output, seconds, megabytes


def run_phspn(name, size, query):
    output, seconds, megabytes = succeed("-m", "benchmarks.storm.run_phspn", name, size, query)
    return Run(seconds, megabytes, **_figures(output))


def run_storm(name, size, query, cap, *settings):
    status, output, seconds, megabytes = python("-m", "benchmarks.storm.run_storm", name, size, query, cap, *settings)
    if not (figures := _figures(output)):
        sys.exit(f"Storm did not build {name}; is stormpy installed?\n{output}")
    if status == -signal.SIGALRM:
        figures |= {"capped": True, "solve": cap}
    return Run(seconds, megabytes, **figures)


def fastest(repeats, *jobs):
    """The fastest run of each job. They take turns, so that a shared host's busy spells slow them alike."""
    runs = [[job()] for job in jobs]
    for _ in range(repeats - 1):
        for job, own in zip(jobs, runs, strict=True):
            if own[0].process < LONG_RUN and not own[0].capped:
                own.append(job())
    return [min(own, key=lambda run: run.step if math.isnan(run.solve) else run.solve) for own in runs]


def _figures(output):
    lines = (json.loads(line) for line in output.splitlines() if line.startswith("{"))
    return {key: value for line in lines for key, value in line.items()}
