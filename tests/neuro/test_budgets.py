"""No run stalls or exhausts memory, and what is refused comes with advice that the call can follow."""

import math
import re

import numpy as np
import pytest

import fpt
from boundaries import Sampled
from fpt._engines.events import vector_restarts as vector
from fpt._engines.events.event_log import Until
from fpt._engines.events.follow import follow
from fpt._engines.search.task import pose_task
from fpt.neuro import LIF, PIF, Synapse, _firing

KNOTS = np.linspace(0, 2, 2001)
JUMPING = {"threshold_jump": 0.5, "tau_threshold": 1}


def events_of(cell, duration, n, check=lambda: None):
    process, region, restart = cell._cells[0].system()
    return follow(pose_task(process, region, duration), restart, Until(duration, duration), 1, 0, n, check=check)


@pytest.mark.parametrize("sigma", [Sampled([0, 1, 2], [0.5, 0, 0.5]), lambda t: 0.5 * (1 - t)], ids=["knots", "line"])
@pytest.mark.parametrize("options", [JUMPING, {"tau_syn": 0.01}], ids=str)
def test_noise_that_passes_through_zero_costs_no_more_on_few_knots_than_on_many(sigma, options):
    many = Sampled(KNOTS, 0.5 * np.abs(1 - KNOTS))
    work, reference = (events_of(LIF(1, 1, 0, 2, each, **options), 2, 50).work for each in (sigma, many))
    assert work < 2 * reference


@pytest.mark.parametrize(
    "cell",
    [LIF(1, 1, 0, 2, Sampled([0, 1, 2], [0.5, 0, 0.5]), 0.1, **JUMPING), LIF(1, 1, 0, np.exp, 1, 0.1, tau_syn=0.1)],
    ids=["moving noise", "moving drive"],
)
def test_the_search_can_pause_at_any_step_and_changes_nothing(cell, monkeypatch):
    whole, pauses = events_of(cell, 2, 3), []
    monkeypatch.setattr(vector, "_OPERATIONS_A_CALL", 0)
    paused = events_of(cell, 2, 3, check=lambda: pauses.append(1))
    assert len(whole.times) > 0
    assert np.array_equal(paused.times, whole.times)
    assert paused.work == whole.work
    assert len(pauses) > whole.work / 4


@pytest.mark.parametrize("options", [{}, {"tau_syn": 1}], ids=str)
def test_runaway_firing_names_its_cause(options):
    cell = PIF(1, 1, 0, 1, 0.1, adaptation=-2, tau_adaptation=1, **options)
    with pytest.raises(fpt.BudgetError, match="negative adaptation"):
        cell.spike_trains(1000, rng=0, max_spikes=1e6)


def test_spikes_that_the_bisection_cannot_tell_apart_are_refused():
    # One spike in each cell of the bisection would make a train that fits max_spikes, at a rate that is far too low.
    cell = LIF(1, 1, 0, Sampled([0, 1], [0, 1e12], "step"), 0.1, tau_syn=1)
    with pytest.raises(fpt.BudgetError, match="tell its spikes apart"):
        cell.spike_trains(1.001, rng=0)


def test_spikes_must_fit_in_memory_whatever_max_spikes_is(monkeypatch):
    monkeypatch.setattr(_firing, "memory_limit", lambda: 1e6)
    with pytest.raises(fpt.BudgetError, match="fit in memory"):
        LIF(1, 1, 0, 2, 1).spike_trains(1e6, rng=0, max_spikes=math.inf)


def test_many_synapses_act_as_one_with_their_joint_variance():
    many = LIF(1, 1, 0, 1, 0, synapses=[Synapse(0.5, 0.25)] * 16).fi_curve(1, 40, 20, start=5, rng=0)
    one = LIF(1, 1, 0, 1, 1, tau_syn=0.5).fi_curve(1, 40, 200, start=5, rng=1)
    assert abs(many.value - one.value) < 4 * math.hypot(many.stderr, one.stderr) < 0.4 * one.value


CELL, SELDOM = LIF(1, 1, 0, 2, 1), (1, 1, 0, 0, 0.2)
REFUSED = {
    "trials": (lambda: CELL.spike_trains(1, n=1e12), "Lower n"),
    "silent trials": (lambda: LIF(1, 1, 0, 0, 0).fi_curve([0, 1], 1, n=1e12), "Lower n"),
    "intervals": (lambda: CELL.intervals(1e12), "Lower n"),
    "correlated intervals": (lambda: LIF(1, 1, 0, 2, 1, tau_syn=1).intervals(1e12), "Lower n"),
    "spikes": (lambda: CELL.spike_trains(1e11, n=1000), "max_spikes|Shorten the duration"),
    "duration": (lambda: LIF(*SELDOM).spike_trains(1e18, n=100), "Shorten the duration"),
    "duration, filtered": (lambda: LIF(*SELDOM, tau_syn=1).spike_trains(1e18), "Shorten the duration"),
    "duration, adapting": (lambda: LIF(*SELDOM, **JUMPING).spike_trains(1e18), "Shorten the duration"),
    "duration, driven": (lambda: LIF(1, 1, 0, np.sin, 0.1).spike_trains(1e18), "Shorten the duration"),
    "duration, sinking": (lambda: PIF(1, 1, 0, -1, 0.1).spike_trains(1e300), "Shorten the duration"),
    "bins": (lambda: CELL.spike_trains(1).psth(1e12), "Use fewer"),
    "windows": (lambda: CELL.spike_trains(1).fano(1e-320), "Change the window"),
    "synapses": (lambda: LIF(1, 1, 0, 2, 1, synapses=[Synapse(1, 1)] * 5000), "Merge"),
    "moving synapses": (lambda: LIF(1, 1, 0, 2, np.cos, synapses=[Synapse(1, 1)] * 41), "Merge"),
    "cells": (lambda: LIF(1, 1, 0, np.zeros(10**7 + 1), 1), "split it"),
    "seldom": (lambda: LIF(10, 15, 0, 5, 2.5, 2).intervals(100, rng=0, max_work=1e5), "raise max_work"),
    "seldom, filtered": (lambda: LIF(*SELDOM, tau_syn=0.1).intervals(10, max_work=1e5), "raise max_work"),
    "rough": (lambda: LIF(1, 1, 0, lambda t: np.sin(1e12 * t), 1).spike_trains(1), "Sampled"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused_comes_with_advice_that_fits_the_call(name):
    call, advice = REFUSED[name]
    with pytest.raises((fpt.BudgetError, ValueError), match=advice) as caught:
        call()
    assert not re.search("horizon|tol\\b|method|summarize|Holder", str(caught.value))
