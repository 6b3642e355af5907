"""Controllers, driven by made-up errors and with no film."""

from math import inf, log2

import numpy as np
import pytest

from femmbe.stepping.controllers.algorithm_one import AlgorithmOne
from femmbe.stepping.controllers.fixed import Fixed, Replay
from femmbe.stepping.controllers.ladder import Ladder
from femmbe.stepping.controllers.shutter import StopAtEdges
from femmbe.stepping.schedule import Adaptive, GradedThenAdaptive, Listed
from femmbe.stepping.span import Estimate


def ladder(shortest=0.0, longest=inf, aligned=False):
    return Ladder(Adaptive(1e-3, shortest, longest, 1.0), lambda: 2.0**-20, aligned)


def second_order(best, any_size=False):
    """Errors of one tolerance at the size `best(t)`."""

    def estimate(span):
        error = (span.size / best(span.end)) ** 2
        return Estimate(error, error, any_size=any_size)

    return estimate


def drive(controller, estimate, end, taken=()):
    taken, rejected = list(taken), 0
    while (now := taken[-1].end if taken else 0.0) < end:
        span = controller.propose(now, len(taken))
        assert span == controller.propose(now, len(taken)) and span.start == now
        if controller.review(span, estimate(span)):
            taken.append(span)
        else:
            rejected += 1
    return taken, rejected


def test_the_ladder_climbs_to_the_best_power_of_two_and_stays():
    taken, rejected = drive(ladder(), second_order(lambda t: 0.01), 1)
    assert all(log2(span.size).is_integer() for span in taken) and not rejected
    assert {span.size for span in taken[15:]} == {2.0**-7}


def test_the_ladder_rejects_its_way_down_to_a_sudden_event():
    estimate = second_order(lambda t: 1e-4 if 0.5 < t < 0.6 else 0.05)
    taken, rejected = drive(ladder(), estimate, 1)
    assert 0 < rejected < 20 and max(estimate(span).error for span in taken) <= 4
    assert taken[-1].size > 0.01


def test_the_ladder_keeps_its_bounds_whatever_the_error():
    assert {s.size for s in drive(ladder(0.01), lambda _: Estimate(inf, inf), 1)[0]} == {0.01}
    assert max(s.size for s in drive(ladder(longest=0.03), lambda _: Estimate(), 1)[0]) == 0.03


def test_aligned_steps_end_on_a_multiple_of_their_size():
    taken, _ = drive(ladder(aligned=True), second_order(lambda t: 0.01), 1)
    assert all(span.end % span.size == 0 for span in taken[20:])


def test_steps_of_any_size_follow_a_power_law_with_no_rejection():
    taken, rejected = drive(ladder(), second_order(lambda t: 0.3 * t + 1e-6, True), 1e9)
    assert not rejected and taken[-1].size / taken[-1].end == pytest.approx(0.3, rel=1e-3)


def algorithm_one():
    return AlgorithmOne(
        GradedThenAdaptive(Listed(np.array([0, 0.001, 0.01])), 1e-3, 1e-3, 0.1, 0.9)
    )


def test_algorithm_1_settles_at_its_safety_factor():
    taken, _ = drive(algorithm_one(), second_order(lambda t: 0.02), 1)
    assert [span.end for span in taken[:3]] == [0.001, 0.01, 0.011]
    assert taken[-1].size == pytest.approx(0.9 * 0.02)


@pytest.mark.parametrize("make", [ladder, algorithm_one])
def test_any_controller_can_be_made_to_land_on_edges(make):
    edges = [0.1234, 0.7]

    def edge(start, end):
        return next((time for time in edges if start < time <= end), None)

    taken, _ = drive(StopAtEdges(make(), edge), second_order(lambda t: 0.02), 1)
    landed = [span for span in taken if span.end in edges]
    assert len(landed) == 2 and min(span.size for span in landed) > 0.002


@pytest.mark.parametrize("make", [ladder, algorithm_one])
def test_a_restored_controller_goes_on_as_the_saved_one(make):
    estimate, first, second = second_order(lambda t: 0.02 + 0.015 * np.sin(20 * t)), make(), make()
    taken, _ = drive(first, estimate, 0.4)
    second.restore(first.save())
    assert drive(second, estimate, 1, taken) == drive(first, estimate, 1, taken)


def test_listed_steps_go_on_evenly_and_a_replay_repeats_them():
    taken, _ = drive(Fixed(Listed(np.array([0, 0.1, 0.5]), 0.25)), lambda _: Estimate(inf), 1)
    assert [span.end for span in taken] == [0.1, 0.5, 0.75, 1]
    assert drive(Replay(taken), lambda _: Estimate(inf), 1) == (taken, 0)
