"""Spells, against a history cut by hand."""

import dataclasses

import numpy as np

import jaxrepair as jrp
from jaxrepair.data.spells import cut_spells, is_pm

# A late entry at 1, a failure, two PMs at 5, a hole from 6 to 8, and two failures at 9.
DATA = dataclasses.replace(
    jrp.Histories.from_times([1, 3, 5, 5, 6, 8, 9, 9]),
    failed=np.array([0, 1, 0, 0, 0, 0, 1, 1], bool),
    action=np.array([-1, 0, 1, 1, -1, -1, 0, 0]),
    observed=np.array([0, 1, 1, 1, 1, 0, 1, 1], bool),
    actions=("failure", "pm"),
    preventive=(False, True),
)


def seen(renews, **options):
    spells = cut_spells(DATA, renews, **options)
    return np.c_[spells.start, spells.end][spells.observed].tolist()


def test_renewals_and_holes_cut():
    assert seen(False) == [[1, 6], [8, 9]]
    assert seen(is_pm(DATA)) == [[1, 5], [0, 0], [0, 1], [3, 4]]
    assert seen(is_pm(DATA), renew_at_zero=False) == [[1, 5], [0, 1], [3, 4]]
    assert seen(is_pm(DATA), initial_age=10.0) == [[11, 15], [0, 0], [0, 1], [3, 4]]
    assert seen(False, each_row=True) == [[1, 3], [3, 5], [5, 5], [5, 6], [8, 9], [9, 9]]


def test_tied_failures_at_an_end():
    spells = cut_spells(DATA, is_pm(DATA))
    assert np.flatnonzero(spells.closing(DATA.failed, with_ties=True)).tolist() == [6, 7]
    assert np.flatnonzero(spells.closing(DATA.failed, with_ties=False)).tolist() == [7]


def test_exact_gaps_keep_what_the_clock_loses():
    data = jrp.Histories.from_gaps([1e9, 1e-12])
    assert cut_spells(data, data.failed).end.tolist() == [1e9, 0]
    assert cut_spells(data, data.failed, exact_gaps=True).end.tolist() == [1e9, 1e-12]
