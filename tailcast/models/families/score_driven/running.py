"""The recursion joined to one model's matrices: runs over samples, and forecasts. Nothing here allocates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tailcast.models.families.score_driven.recursion import observe_state, predict, step
from tailcast.models.families.score_driven.system import Filter, Statics, System, Work
from tailcast.models.numerics.compiled import Floats, Ints, lean_kernel
from tailcast.models.numerics.matrices import add_product, assign

Build = Callable[[Floats, Floats, System], None]
"""`build(f, constants, system)` writes a model's matrices and their derivatives. It may first move f back
inside the model's own restrictions."""


class Trace(NamedTuple):
    """What a run records after each row. With no horizons it records nothing."""

    horizons: Ints  # ascending; 0 is the filtered present
    f: Floats
    a: Floats
    mean: Floats  # this and the next three are (rows, horizons, targets)
    variance: Floats
    sum_mean: Floats  # of all the values up to the horizon
    sum_variance: Floats
    error: Floats  # the row's own values, less their one-step forecasts, and those forecasts' variances
    error_variance: Floats
    log_density: Floats  # of all the row's values together; NaN if it is not scored


class Ahead(NamedTuple):
    """Working space for forecasts."""

    a: Floats
    P: Floats
    f: Floats
    carried: Floats  # the covariance of each target's running sum with the state
    moved: Floats
    sums: Floats  # the running sums' means, then their variances


class Job(NamedTuple):
    """The inputs, state and outputs of one run of the filter."""

    y: Floats
    unscored: int  # the first rows, which only place the state
    observe: bool
    statics: Statics
    state: Filter
    system: System
    work: Work
    ahead: Ahead
    trace: Trace


class Runs(NamedTuple):
    """Stretches of a job's rows, each of one series."""

    slot: Ints
    end: Ints
    start: Floats  # this and the next five are the statics that differ between series, a row for each stretch
    gain: Floats
    constants: Floats
    prior_pull: Floats
    persistence: Floats
    smoothing: Floats
    kept: Filter  # by slot


def new_trace(rows: int, horizons: Ints, system: System) -> Trace:
    (targets, states), entries = system.Z.shape, len(system.dZ)
    shapes = [(entries,), (states,), *[(len(horizons), targets)] * 4, (targets,), (targets,), ()]
    return Trace(horizons, *(np.full((rows, *shape), np.nan) for shape in shapes))


def new_ahead(system: System) -> Ahead:
    (targets, states), entries = system.Z.shape, len(system.dZ)
    return Ahead(
        *map(np.zeros, [(states, 1), (states, states), (entries,), (targets, states), (targets, states), (2, targets)])
    )


@lean_kernel
def run_each(build: Build, job: Job, runs: Runs) -> None:
    """Each series in turn borrows the job's statics and state."""
    statics, state, kept, first = (
        job.statics,
        job.state,
        runs.kept,
        int(np.int64(0)),
    )  # A literal would compile `run` twice.
    for k in range(len(runs.slot)):
        s = runs.slot[k]
        for j in range(len(state.f)):
            state.f[j], statics.start[j] = kept.f[s, j], runs.start[k, j]
            statics.gain[j], statics.prior_pull[j] = runs.gain[k, j], runs.prior_pull[k, j]
            statics.persistence[j] = runs.persistence[k, j]
        statics.smoothing[0] = runs.smoothing[k, 0]
        for j in range(len(statics.constants)):
            statics.constants[j] = runs.constants[k, j]
        assign(kept.a[s], state.a)
        assign(kept.P[s], state.P)
        assign(kept.information[s], state.information)
        run(build, job, first, runs.end[k])
        assign(state.a, kept.a[s])
        assign(state.P, kept.P[s])
        assign(state.information, kept.information[s])
        for j in range(len(state.f)):
            kept.f[s, j] = state.f[j]
        first = runs.end[k]


@lean_kernel
def run(build: Build, job: Job, first: int, end: int) -> float:
    """Return the log-likelihood. `build` comes by its address, so that this is compiled once for all models."""
    state, statics, system, trace, ahead = job.state, job.statics, job.system, job.trace, job.ahead
    likelihood, entries = 0.0, len(state.f)
    build(state.f, statics.constants, system)
    for t in range(first, end):
        if job.observe:
            density = step(system, statics, state, job.y[t], job.work, t >= job.unscored)
            likelihood += density
            if density and len(trace.horizons):
                trace.log_density[t] = density
            build(state.f, statics.constants, system)
        if len(trace.horizons):
            _record_present(job, t)
            reverts = False
            for j in range(entries):
                reverts = reverts or statics.persistence[j] < 1
            for horizon in range(1, trace.horizons[-1] + 1):
                if horizon > 1 and reverts:
                    for j in range(entries):
                        ahead.f[j] += (statics.persistence[j] - 1) * (ahead.f[j] - statics.start[j])
                    build(ahead.f, statics.constants, system)
                _record_ahead(job, t, horizon)
            if reverts:
                build(state.f, statics.constants, system)
    return likelihood


@lean_kernel
def _record_present(job: Job, t: int) -> None:
    state, trace, work, ahead = job.state, job.trace, job.work, job.ahead
    for i in range(job.y.shape[1] if job.observe else 0):
        trace.error[t, i], trace.error_variance[t, i] = job.y[t, i] - work.mean[i, 0], work.F[i, i]
    for j in range(len(state.f)):
        trace.f[t, j] = ahead.f[j] = state.f[j]
    for j in range(len(state.a)):
        trace.a[t, j] = ahead.a[j, 0] = state.a[j, 0]
        for i in range(len(ahead.carried)):
            ahead.carried[i, j] = ahead.sums[0, i] = ahead.sums[1, i] = 0.0
    assign(state.P, ahead.P)
    if trace.horizons[0] == 0:
        observe_state(job.system, state.a, state.P, work)
        _record(job, t, 0)


@lean_kernel
def _record_ahead(job: Job, t: int, horizon: int) -> None:
    system, work, ahead = job.system, job.work, job.ahead
    predict(system, ahead.a, ahead.P, work)
    assign(work.a, ahead.a)
    assign(work.P, ahead.P)
    for i in range(len(system.Z)):
        for j in range(len(ahead.a)):
            ahead.moved[i, j] = 0.0
    add_product(ahead.carried, system.T, ahead.moved)
    for i in range(len(system.Z)):
        ahead.sums[0, i] += work.mean[i, 0]
        ahead.sums[1, i] += work.F[i, i]
        for j in range(len(ahead.a)):
            ahead.sums[1, i] += 2 * system.Z[i, j] * ahead.moved[i, j]
            ahead.carried[i, j] = min(max(ahead.moved[i, j] + work.covariance[i, j], -1e100), 1e100)
    _record(job, t, horizon)


@lean_kernel
def _record(job: Job, t: int, horizon: int) -> None:
    trace, work = job.trace, job.work
    for h, wanted in enumerate(trace.horizons):
        for i in range(len(work.F) if wanted == horizon else 0):
            trace.mean[t, h, i], trace.variance[t, h, i] = work.mean[i, 0], max(work.F[i, i], 0.0)
            trace.sum_mean[t, h, i], trace.sum_variance[t, h, i] = job.ahead.sums[0, i], max(job.ahead.sums[1, i], 0.0)
