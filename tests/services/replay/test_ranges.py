"""Which days a replay covers, and how it reports them."""

from datetime import date

import pytest

from ratefix.calendars import SIFMA
from ratefix.events.outputs import Notice
from ratefix_services.calculation.notice_digest import NoticeDigest
from tests.support.control import GILT, TERM_ONLY
from tests.support.curves import MON, TUE, WED, history, prices, settled
from tests.support.pipeline import ratefix, replay
from tests.support.records import flat_sofr, rate, repo, settlements, trade, write_lines


@pytest.mark.parametrize(
    ("later", "statuses", "notices"), [("2026-10-09", "e p p p e", 0), ("2026-10-13", "e e", 1)]
)
def test_a_gap_of_three_days_is_filled_and_a_longer_one_is_one_notice(later, statuses, notices):
    output = replay(
        [*history(later), *settled(MON, prices(MON)), *settled(later, prices(later))],
        {"USDCFIFCTSA3M=", "TSFI03"},
    )
    for name in ("TERM-SOFR-3M", "USDCFIFCTSA3M="):
        assert len(output.fixings(name)) == len(statuses.split())
    assert [each["status"][0] for each in output.fixings("TERM-SOFR-3M")] == statuses.split()
    assert [(each["date"], each["detail"]) for each in output.notices("input_gap")] == [
        (WED, {"last": "2026-10-13"})
    ] * notices


def test_days_years_apart_give_their_own_fixings_and_nothing_else():
    days = ("2022-06-01", "2024-09-17", "2026-04-14")
    output = replay([each for day in days for each in (*flat_sofr(day), *settlements(day))], TERM_ONLY)
    assert [each["detail"]["sampling_day"] for each in output.fixings("TERM-SOFR-1M")] == list(days)
    assert not any("warning" in each["detail"] for each in output.fixings())


def test_a_value_from_before_a_gap_is_carried_only_with_a_mark():
    output = replay([*history(), *settled(MON, prices(MON)), settlements("2027-03-01")[0]], TERM_ONLY)
    fixing = output.fixings("TERM-SOFR-1M")[-1]
    assert (fixing["status"], fixing["detail"]["failed_checks"]) == ("carried", ["stale_value"])


@pytest.mark.parametrize(
    "stray",
    [
        trade("2026-10-07 09:00", "SR3Z6", 9505),
        trade("2026-10-07 09:00", "SR3Z6", 96, size=0),
        trade("2027-10-07 09:00", "ESZ7", 5700),
        settlements("2026-10-07", 9.5)[0],
        rate("2026-10-09", 400),
        rate("2026-10-09", 4, "SOFT"),
        repo("2026-10-08 09:00", "2026-10-09", "2026-10-12", 400, **GILT),
        repo("2027-10-07 09:00", "2027-10-08", "2027-10-11", 4, cleared=False, **GILT),
    ],
)
def test_a_rejected_record_or_a_far_ineligible_one_adds_no_day(stray):
    records = [*history(TUE)[-30:], *settled(MON, prices(MON)), repo(f"{MON} 09:00", TUE, WED, 4, **GILT)]
    assert replay([*records, stray]).fixings() == replay(records).fixings()


def test_a_warning_that_repeats_is_one_line_with_a_count(tmp_path):
    days = [str(SIFMA.after(date(2024, 7, 1), n)) for n in range(12)]
    records = flat_sofr(days[-1], days=130)
    for number, day in enumerate(days):
        records += settlements(day, 96 + number / 10_000)[:-1]
    lines = ratefix("run", write_lines(tmp_path / "in.jsonl", records), "--only=TERM-*").stderr.splitlines()
    assert lines[0].endswith("has no price for SR3M5 [and 11 more `contracts_missing`, up to 2024-07-18]")
    assert len(lines) == 2


def test_one_code_takes_at_most_four_lines_and_every_notice_is_counted():
    digest = NoticeDigest()
    for letter in "FGHJKMNF":
        digest.add(Notice("check_failed", "warning", "", f"SR1{letter}5 is wrong"))
    assert list(digest.lines())[2:] == [
        "warning: SR1H5 is wrong",
        "warning: SR1J5 is wrong [and 3 more `check_failed`]",
    ]
