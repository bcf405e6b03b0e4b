"""Comparisons with the serial reference, with the lockstep rule written out, and between runs."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
from launching import ROOT

from pdes_mpi import streams
from pdes_mpi.engines import reference
from pdes_mpi.engines.samples import Grid
from pdes_mpi.processes.interpreted import InterpretedProcesses
from pdes_mpi.rules.interpreted import InterpretedModel
from pdes_mpi.running.job import Job
from pdes_mpi.user_models.copies import InterpretedUsersModel

TRACED = ["tau", "pe", "site", "draw", "state", "direction", "partner_site", "partner_state"]
BALLISTIC = f"{ROOT}/scripts/examples/ballistic.py:Ballistic"


def interpreted(job, trial, spins=None):
    """One trial of a job's model, in plain Python."""
    if job.config.kinetics.families:
        return InterpretedProcesses(job.found.methods, job.config.seed, trial, spins)
    kind = InterpretedUsersModel if job.model_identity else InterpretedModel
    return kind(job.model, job.config.lattice, job.config.seed, trial, spins)


def assert_equals_serial(result, model=None, start=0.0, spins=None):
    """Spins, observables, kept lattices and the trace, of every trial, bit for bit."""
    options = result.summary["config"] | {"ring_ranks": 1} | ({"model": model} if model else {})
    job = Job.of(options | dict.fromkeys({"measure_every"} & {*result.summary["derived"]}), ranks=1)
    config, events = job.config, 0

    def serial(trial, time, times=()):
        system = interpreted(job, trial, spins)
        return reference.simulate(system, config, trial, time, times, start)

    for trial in range(config.trials):
        end, times = config.time, sample_times(config)
        expected = serial(trial, end, times)
        if config.stop_when and (met := config.condition.is_met(expected.observables)).any():
            times = times[: met.argmax() + 1]
            expected = serial(trial, end := times[-1], times)
        events += len(expected.events)
        np.testing.assert_array_equal(result.spins[trial], expected.spins, strict=True)
        observed = result.observables.query(f"trial == {trial}")
        assert list(observed.columns) == ["trial", *expected.observables]
        for name, column in expected.observables.items():
            np.testing.assert_array_equal(observed[name], column, err_msg=name)
        if config.trace:
            traced = result.events.query(f"trial == {trial}")[
                TRACED[: 5 + 3 * ("direction" in result.events)]
            ]
            assert list(traced.itertuples(index=False, name=None)) == expected.events

        kept = {*config.spins_at, *multiples(config.spins_every, end)}
        frames = result.frames(trial)
        assert list(frames) == sorted(t for t in kept if t <= end and trial < config.spins_trials)
        for time, lattice in frames.items():
            np.testing.assert_array_equal(lattice, serial(trial, time).spins)
    assert result.summary["results"]["events"] == events
    assert list(result.spins_at) == [time for time in config.spins_at if time in result.frames()]


def multiples(interval, end):
    step = Fraction(repr(interval or 0))
    return [float(n * step) for n in range(Fraction(repr(end)) // step + 1)] if step else []


def sample_times(config):
    # Logarithmic times are the engines' own, which tests/engines/test_sampling.py checks.
    times = [time for time in Grid.of(config).table.tolist() if time <= config.time]
    times = times or multiples(config.measure_every, config.time)
    return times + [config.time] * (config.samples_end and times[-1] < config.time)


def assert_same_run(result, expected):
    """All that is promised whatever the ranks, stops and resumes."""
    assert result.summary["status"] == expected.summary["status"] == "complete"
    np.testing.assert_array_equal(result.spins, expected.spins)
    pd.testing.assert_frame_equal(result.observables, expected.observables, check_exact=True)
    np.testing.assert_equal(result.spins_at, expected.spins_at)
    assert result.frame_trials == expected.frame_trials
    for trial in expected.frame_trials:
        np.testing.assert_equal(dict(result.frames(trial)), dict(expected.frames(trial)))
    if expected.events is not None:
        pd.testing.assert_frame_equal(result.events, expected.events, check_exact=True)
    ours, theirs = result.summary["results"], expected.summary["results"]
    assert ours["events"] == theirs["events"]
    if expected.summary["config"]["engine"] == "lockstep":
        np.testing.assert_array_equal(result.horizon, expected.horizon)
        np.testing.assert_array_equal(result.horizon_steps, expected.horizon_steps)
        np.testing.assert_array_equal(result.steps["utilization"], expected.steps["utilization"])
        means = [name for name in expected.steps if not name.endswith("_error")]
        pd.testing.assert_frame_equal(result.steps[means], expected.steps[means], atol=1e-9)
        for name in ("utilization", "steps", "burn_in", "p_w", "p_delta"):
            assert ours[name] == theirs[name], name
        # Before its extension, a model with rates may have taken, and buffered, denser samples.
        if "measure_every" not in expected.summary["derived"]:
            assert ours["peak_buffered_samples"] == theirs["peak_buffered_samples"]
        assert ours["width"] == theirs["width"] or math.isclose(ours["width"], theirs["width"])


def plain_lockstep(pes, sites, delta, steps, seed, trial=0, gvt_every=1, speeds=(1,), holds=None):
    """The horizon and who updates, by (step, PE), from the rule for one PE at a time.

    A list given as `holds` gets a row for each step: "idle", "neighbour", "window" or None.
    """
    coins = [streams.events(seed, trial, k, 7 << 56, steps)[2] for k in range(pes)]
    slab = 1 if math.isinf(sites) else sites
    increments, picks, _ = zip(
        *(streams.events(seed, trial, k, 0, steps, slab) for k in range(pes)), strict=True
    )
    tau, pending = [0.0] * pes, [-1] * pes
    horizons, updates = [], []
    for step in range(steps):
        held = []
        if step % gvt_every == 0:
            gvt = min(tau)
        for k in range(pes):
            site = picks[k][pending[k]]
            touched = [(k - 1) % pes] * int(site == 0) + [(k + 1) % pes] * int(site == sites - 1)
            is_causal = math.isinf(sites) or all((tau[k], k) <= (tau[j], j) for j in touched)
            is_idle = coins[k][step] >= speeds[k % len(speeds)]
            reasons = {"idle": is_idle, "neighbour": not is_causal, "window": tau[k] > delta + gvt}
            held.append(next((name for name in reasons if reasons[name] and step), None))
        may = [reason is None for reason in held]
        if holds is not None:
            holds.append(held)
        horizons.append(list(tau))
        updates.append(may)
        for k in np.flatnonzero(may):
            pending[k] += 1
            tau[k] += increments[k][pending[k]]
    return np.array(horizons), np.array(updates)


def assert_within_errors(value, expected, *errors, sigmas=4):
    error = math.hypot(*errors)
    assert abs(value - expected) <= sigmas * error, f"{value} is not {expected} ± {error}"
