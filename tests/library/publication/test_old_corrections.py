"""Return indices and repo rates can be corrected at any time (Return Indices §4.2, RepoFunds §8.2)."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from random import Random

import pytest

from ratefix.calendars import LONDON, SIFMA
from ratefix.events import topics
from ratefix.publication.status import pending_fixings
from ratefix_services.audit.verify import verify
from tests.support.control import GILT, ONE_MONTH, history
from tests.support.derived import to_places
from tests.support.pipeline import System, replay
from tests.support.records import chicago, command, rate, repo, venue_heartbeats
from tests.support.trails import Topics

INDEX = "TSFI01"
DAYS = [str(day) for day in SIFMA.days("2023-01-03", "2024-03-01")]
# The rate of the third day is 14% and should be 4%, which puts each later level out by 2.8 bp.
WRONG = 2
NO_REPO_CHECKS = {"repo": {"checks": []}}


def rates(count, wrong=None):
    supplied = [rate(day, 14 if n == wrong else 4, ONE_MONTH) for n, day in enumerate(DAYS[:count])]
    return [*supplied, rate(DAYS[0], 100, INDEX)]


def correction(on):
    return rate(DAYS[WRONG], 4, ONE_MONTH, received_at=chicago(f"{DAYS[on]} 12:00"))


def order(on, action, day, **more):
    return command(f"{DAYS[on]} 13:00", action, INDEX, DAYS[day], **more)


def by_hand(first, last, level=100):
    """The levels from the day `first` to the day `last` at 4%."""
    exact = Fraction(level)
    levels = {DAYS[first]: to_places(exact, 6)}
    for before, day in pairwise(DAYS[first : last + 1]):
        exact *= 1 + Fraction(4 * (date.fromisoformat(day) - date.fromisoformat(before)).days, 36_000)
        levels[day] = to_places(exact, 6)
    return levels


def latest(output, benchmark=INDEX):
    return {fixing["date"]: fixing for fixing in output.fixings(benchmark)}


def levels(output):
    return {day: fixing["value"] for day, fixing in latest(output).items()}


def answers(output):
    return [notice["message"] for notice in output.notices("command_refused")]


@pytest.mark.parametrize("late", [15, 260])
def test_a_late_correction_flags_every_old_level_and_the_next_level_says_why_it_fell(late):
    output = replay([*rates(late + 2, WRONG), correction(late)], {INDEX})
    assert [notice["date"] for notice in output.notices("restatement_flagged")] == DAYS[WRONG + 1 : late + 1]
    assert {fixing["revision"] for fixing in output.fixings(INDEX)} == {0}
    found = latest(output)
    right = by_hand(0, late + 1)
    assert found[DAYS[late + 1]]["value"] == right[DAYS[late + 1]]
    assert found[DAYS[late + 1]]["detail"]["previous_level"] == {
        "date": DAYS[late],
        "published": found[DAYS[late]]["value"],
        "recalculated": right[DAYS[late]],
    }
    assert "previous_level" not in found[DAYS[late + 2]]["detail"]
    assert [notice["date"] for notice in output.notices("chain_corrected")] == [DAYS[late + 1]]


@pytest.mark.parametrize("late", [5, 15, 260])
def test_to_restate_a_level_restates_all_later_ones(late):
    output = replay([*rates(late + 2, WRONG), correction(late), order(late, "restate", WRONG + 1)], {INDEX})
    assert levels(output) == by_hand(0, late + 2)
    assert [f["date"] for f in output.fixings(INDEX) if f["revision"]] == DAYS[WRONG + 1 : late + 1]
    assert output.notices("chain_corrected") == []


def test_to_restate_a_level_leaves_earlier_levels_and_other_indices():
    other = rate(DAYS[0], 100, "TSFI0105")
    output = replay([*rates(20, WRONG), other, correction(18), order(18, "restate", 5)], {INDEX})
    revised = [(fixing["benchmark"], fixing["date"]) for fixing in output.fixings() if fixing["revision"]]
    assert revised == [(INDEX, day) for day in DAYS[5:19]]


@pytest.mark.parametrize("on", [2, 4, 18])
def test_later_levels_chain_from_an_overridden_one(on):
    output = replay([*rates(20), order(on, "override", 3, value=Decimal(101))], {INDEX})
    assert levels(output) == by_hand(0, 2) | by_hand(3, 20, 101)
    grounds = [fixing["detail"].get("rests_on") for fixing in latest(output).values()]
    assert grounds == [None] * 4 + [["overridden"]] * 17
    assert latest(output)[DAYS[3]]["status"] == "overridden"


def test_an_override_starts_a_chain_again_after_a_missing_rate():
    holed = [record for record in rates(20) if record["date"] != DAYS[2]]
    output = replay([*holed, order(18, "override", 3, value=Decimal(101))], {INDEX})
    assert levels(output) == by_hand(0, 2) | by_hand(3, 20, 101)


def test_a_lifted_override_gives_back_every_level():
    orders = [order(5, "override", 3, value=Decimal(101)), order(18, "lift", 3)]
    output = replay([*rates(20), *orders], {INDEX})
    assert levels(output) == by_hand(0, 20)
    assert not any("rests_on" in fixing["detail"] for fixing in latest(output).values())
    assert [status for _, status, _ in history(output, INDEX, DAYS[3])] == [
        "calculated",
        "overridden",
        "calculated",
    ]


def test_version_2_keeps_its_ten_days():
    records = [*rates(20, WRONG), correction(18), order(18, "restate", WRONG + 1)]
    output = replay(records, {INDEX}, conventions={"version": "2"})
    assert "past review" in answers(output)[0]
    assert len(output.notices("restatement_flagged")) == 10


def test_a_past_day_lists_one_flag_for_each_index_and_only_for_ten_days():
    def flagged(count):
        system = System(intraday_seconds=0).replay([*rates(count, WRONG), correction(16)])
        return sorted(str(pending.date) for pending in pending_fixings(system.fixing_task.machine.loop))

    assert flagged(16) == [DAYS[WRONG + 1], *DAYS[7:17]]
    assert flagged(25) == [DAYS[WRONG + 1], DAYS[16]]
    assert flagged(27) == []


def gilts(count):
    """The sterling days, and their trades. The second day has one at 5% beside its usual one at 4%."""
    days = [str(day) for day in LONDON.days("2023-01-03", "2023-03-01")]
    records = [repo(f"{days[1]} 09:00", days[2], days[3], 5, id="odd", **GILT)]
    for made, start, end in zip(days[:count], days[1:], days[2:], strict=False):
        records += [repo(f"{made} 09:00", start, end, 4, **GILT), *venue_heartbeats(made, "BTEC-UK")]
    return days[1:], records


def sterling(*orders, cancel=False, count=16):
    days, records = gilts(count)
    if cancel:
        records.append({"type": "repo_cancel", "ts": f"{days[2]}T09:00:00Z", "venue": "BTEC-UK", "id": "odd"})
    for minute, (action, terms) in enumerate(orders):
        records.append(command(f"{days[14]} 13:{minute:02}", action, "RFR-GBP", days[1], **terms))
    return days, records


@pytest.mark.parametrize(
    ("orders", "cancel", "revisions"),
    [
        ([("restate", {})], True, [("calculated", "4.000")]),
        ([("override", {"value": Decimal("4.2")})], False, [("overridden", "4.200")]),
        ([("override", {"value": Decimal("4.5")})], False, [("overridden", "4.500")]),
        (
            [("override", {"value": Decimal("4.2")}), ("lift", {})],
            True,
            [("overridden", "4.200"), ("calculated", "4.000")],
        ),
    ],
)
def test_a_repo_rate_is_corrected_after_its_trades_are_gone(orders, cancel, revisions):
    days, records = sterling(*orders, cancel=cancel)
    output = replay(records, conventions=NO_REPO_CHECKS)
    expected = [(n, *revision) for n, revision in enumerate([("calculated", "4.500"), *revisions])]
    assert history(output, "RFR-GBP", days[1]) == expected
    assert latest(output, "RFR-GBP")[days[1]]["detail"]["initial_volume"] == (1 if cancel else 2) * 10**6


@pytest.mark.parametrize(
    ("action", "terms", "why"),
    [("restate", {}, "no published value differs"), ("exclude", {"input": "GB"}, "past review")],
)
def test_what_cannot_be_done_to_an_old_repo_rate_is_refused(action, terms, why):
    _, records = sterling((action, terms))
    assert why in answers(replay(records, conventions=NO_REPO_CHECKS))[0]


@pytest.mark.parametrize("on", [4, 14])
def test_a_value_that_was_carried_from_an_overridden_one_is_flagged(on):
    days, records = gilts(16)
    records = [record for record in records if record.get("start") != days[2]]
    records += [
        command(f"{days[on]} 13:00", "override", "RFR-GBP", days[1], value=Decimal("4.2")),
        command(f"{days[on]} 13:05", "restate", "RFR-GBP", days[2]),
    ]
    output = replay(records, conventions=NO_REPO_CHECKS)
    assert [notice["date"] for notice in output.notices("restatement_flagged")] == [days[2]]
    assert history(output, "RFR-GBP", days[2]) == [(0, "carried", "4.500"), (1, "carried", "4.200")]
    assert latest(output, "RFR-GBP")[days[2]]["detail"]["rests_on"] == ["overridden"]


def test_restarts_change_nothing_and_the_record_verifies():
    _, trades = sterling(("restate", {}), ("override", {"value": Decimal(3)}), ("lift", {}), cancel=True)
    orders = [order(16, "restate", 3), order(17, "override", 4, value=Decimal(101)), order(19, "lift", 4)]
    records = [*trades, *rates(21, WRONG), correction(15), *orders]
    plain = System(intraday_seconds=0).replay(records)
    restarted = System(intraday_seconds=0).replay(records, Random(1), 0.3)
    assert len(plain.notices("command_applied")) == 6
    for topic in (topics.FIXINGS, topics.NOTICES, topics.WORKINGS):
        assert restarted.raw[topic] == plain.raw[topic]
    assert verify(Topics(restarted.raw)).fixings == len(restarted.fixings())
    for benchmark in (INDEX, "RFR-GBP"):
        sent = restarted.fixings(benchmark)
        assert [fixing["previous"] for fixing in sent[1:]] == [fixing["hash"] for fixing in sent[:-1]]
        for day in {fixing["date"] for fixing in sent}:
            revisions = [fixing["revision"] for fixing in sent if fixing["date"] == day]
            assert revisions == list(range(len(revisions)))


def test_a_past_day_of_an_index_costs_little_state():
    system = System(intraday_seconds=0).replay(rates(14)).commit()
    saved = system.fixing_task.saved
    assert sum(key.startswith("return-indices/pages/") for key in saved) == 10
    sizes = [len(value) for key, value in saved.items() if key.startswith("return-indices/past/")]
    assert len(sizes) == 5
    assert max(sizes) < 300
