"""Stopping a Monte Carlo test early keeps its size, and nearly all of its power."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.inference.checks.goodness import _scores
from jaxrepair.inference.checks.sequential import Stopping

EARLY, FULL = Stopping(499, early=True), Stopping(499, early=False)


def outcome(stopping, reached):
    return stopping.run(lambda _: reached, np.count_nonzero)


def assert_size_is_kept(p_values):
    for level in (0.01, 0.05, 0.1, 0.25):
        error = math.sqrt(level * (1 - level) / len(p_values))
        share = np.mean(np.array(p_values) <= level)
        assert share < level + 3 * error
        assert level > 0.05 or share > level - 3 * error


def test_each_p_value_is_the_chance_of_one_as_small():
    """Exactly, over all counts in the first 19 draws and the next 20."""
    chances = {}
    for first, second in itertools.product(range(20), range(21)):
        reached = np.append(np.arange(19) < first, np.arange(20) < second)
        p_value = outcome(Stopping(39, early=True), reached).p_value
        chance = math.comb(19, first) * math.comb(20, second) / math.comb(39, first + second) / 40
        chances[p_value] = chances.get(p_value, 0) + chance
    p_values = sorted(chances)
    np.testing.assert_allclose(p_values, np.cumsum([chances[p] for p in p_values]), atol=1e-11)


def test_size_and_savings_under_the_null():
    random = np.random.default_rng(0)
    found = [outcome(EARLY, random.random(499) < random.random()) for _ in range(10_000)]
    assert_size_is_kept([each.p_value for each in found])
    assert np.mean([each.draws for each in found]) < 70


def test_size_when_each_look_standardises_anew():
    def p_value(measures):
        def reached(draws):
            largest = _scores(np.vstack([measures[0], draws])).max(axis=1)
            return int(np.sum(largest[1:] >= largest[0]))

        return EARLY.run(lambda _: measures[1:], reached).p_value

    random = np.random.default_rng(1)
    assert_size_is_kept([p_value(random.chisquare([1, 1, 2, 9], (500, 4))) for _ in range(4000)])


def test_the_verdict_is_nearly_always_that_of_the_full_run():
    random = np.random.default_rng(2)
    runs = random.random((1000, 499)) < random.beta(0.5, 8, (1000, 1))
    verdicts = np.array([[outcome(x, run).p_value <= 0.05 for x in (EARLY, FULL)] for run in runs])
    # The manual gives 99%, and this share has a standard error of 0.003.
    assert np.mean(verdicts[:, 0] == verdicts[:, 1]) == pytest.approx(0.99, abs=0.009)


def test_plain_cases():
    never, always = np.zeros(499, bool), np.ones(499, bool)
    cases = [(EARLY, never), (EARLY, always), (FULL, never), (EARLY, never[:19])]
    found = [outcome(*case) for case in cases]
    expected = [(0.01, 99, True), (1, 19, True), (1 / 500, 499, False), (0.05, 19, False)]
    assert [(x.p_value, x.draws, x.stopped_early) for x in found] == expected


def test_draws_without_a_maximum_count_only_up_to_the_stop():
    draws = np.where(np.isin(np.arange(499), [3, 50, 200]), np.nan, 0.0)
    assert outcome(EARLY, draws).warnings[0].startswith("2 of 101 draws")
    assert outcome(FULL, draws).warnings[0].startswith("3 of 499 draws")
    assert outcome(EARLY, draws * np.nan).p_value == 1


def test_the_calls_stop_at_the_same_draw_on_any_executor():
    data = jrp.simulate(jrp.VirtualAge(jrp.Weibull(10.0, 3.0), jrp.Minimal()), events=60, seed=1)
    right, wrong = jrp.fit("nhpp", data), jrp.fit("renewal", data)
    with ThreadPoolExecutor(3) as executor:
        tests = [jrp.goodness_of_fit(wrong, executor=each) for each in (None, executor)]
    assert tests[0].to_dict() == tests[1].to_dict()
    assert (tests[0].p_value, tests[0].warnings) == (0.01, ())
    assert tests[0].draws == 99
    assert jrp.goodness_of_fit(wrong, most_draws=39).p_value == 1 / 40
    assert jrp.goodness_of_fit(wrong, draws=199).draws == 199
    assert "stopped" in jrp.goodness_of_fit(right).method
    assert jrp.lrt(wrong, right, method="bootstrap").p_value == 0.01
    with pytest.raises(jrp.ModelError, match="most_draws"):
        jrp.goodness_of_fit(right, most_draws=5)
