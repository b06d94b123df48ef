"""Compiled enabling: which transitions a marking enables, and how many clocks each then runs."""

import math
from typing import Any

import numpy as np

from fitting.arrays import Floats, Integers
from phspn.model.bytecode import evaluate
from phspn.model.scope import MAX_COUNT
from phspn.simulation.clocks import match
from phspn.simulation.machine import (
    BAD_COUNT,
    BAD_GUARD,
    BAD_SPEED,
    PAUSED,
    WHEN_TANGIBLE,
    Machine,
    Records,
    fail,
    inlined,
    queue,
)


@inlined
def arc_count(state: Any, arcs: Records, index: int, code: Floats, marking: Integers, stack: Floats) -> Any:
    arc = arcs[np.uint32(index)]
    if arc.count_code < 0:
        return arc.count
    value = evaluate(code, arc.count_code, marking, stack)
    whole = np.floor(value + 0.5)
    if 0 <= whole <= MAX_COUNT and abs(value - whole) <= 1e-9:
        return int(whole)
    fail(state, BAD_COUNT, index)
    return 0


@inlined
def _degree(m: Machine, index: int) -> int:
    """The enabling degree, or the number of servers if that is less."""
    state, t = m.state[0], m.transitions[index]
    degree = MAX_COUNT + 1
    for arc in range(t.inputs, t.outputs):
        count, tokens = arc_count(state, m.arcs, arc, m.code, m.marking, m.stack), m.marking[m.arcs[arc].place]
        if tokens < count:
            return 0
        if count and t.servers > 1:
            degree = min(degree, tokens if count == 1 else tokens // count)
    for arc in range(t.inhibitors, t.arcs_end):
        if m.marking[m.arcs[arc].place] >= arc_count(state, m.arcs, arc, m.code, m.marking, m.stack):
            return 0
    if t.guard_code >= 0:
        guard = evaluate(m.code, t.guard_code, m.marking, m.stack)
        if math.isnan(guard):
            fail(state, BAD_GUARD, index)
        if not guard:
            return 0
    return 1 if degree > MAX_COUNT else min(degree, t.servers)


@inlined
def review(m: Machine, index: int, tangible: bool) -> None:
    """Bring a transition into line with the marking."""
    state, t = m.state[0], m.transitions[index]
    degree = _degree(m, index)
    if t.immediate:
        if degree and t.position < 0:
            t.position, m.immediates[state.immediates] = state.immediates, index
            state.immediates += 1
        elif not degree and t.position >= 0:
            state.immediates -= 1
            moved = m.immediates[t.position] = m.immediates[state.immediates]
            m.transitions[moved].position = t.position
            t.position = -1
        return
    speed = t.rate
    if t.rate_code >= 0 and degree:
        if tangible:
            speed = evaluate(m.code, t.rate_code, m.marking, m.stack)
            if not speed >= 0:
                fail(state, BAD_SPEED, index)
            speed = abs(speed)
        else:
            speed = t.speed
            queue(m.jobs, m.waiting, m.queued, np.uint32(2 * index + WHEN_TANGIBLE))
    if t.memoryless:
        speed, degree = speed * degree, min(degree, 1)
    if state.status == PAUSED and (degree != t.running or (degree and speed != t.speed)):
        match(m, index, degree, speed)
