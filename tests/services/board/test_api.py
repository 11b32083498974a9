"""The board's tables and API, with no Faust and no broker."""

import csv
import json
from decimal import Decimal

import msgspec
import pytest
from jsonschema import Draft202012Validator

from ratefix_services.board import api
from ratefix_services.board.openapi import document
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.stream import Subscription
from ratefix_services.runtime.layout import BOARD_TABLES
from tests.support.board import ROUTES, call
from tests.support.pipeline import System
from tests.support.records import command, rate, simulated


@pytest.fixture(scope="module")
def system():
    order = command("2024-09-18 06:00", "override", "TERM-SOFR-3M", "2024-09-18", reason="=1+1", value="-0.5")
    official = rate("2024-09-17", "2.85", "TERM-SOFR-6M"), rate("2024-09-18", "2.85", "TERM-SOFR-3M")
    records = [*simulated("2024-09-16", 2, 600), order, *official, b"<b>"]
    return System(intraday_seconds=1800).replay(records).commit()


@pytest.fixture(scope="module")
def model(system):
    tables = {name: {} for name in BOARD_TABLES.values()}
    model = ReadModel(tables)
    # Twice over, as after a crash, and with the holes in the offsets that transactions leave.
    for topic, table in [*BOARD_TABLES.items()] * 2:
        for number, raw in enumerate(system.raw[topic]):
            model.put(table, 2 * number, raw)
    return model


@pytest.mark.parametrize("name", ROUTES)
def test_each_answer_is_as_the_openapi_document_says(model, name):
    described = document()
    schema = described["paths"][api.PREFIX + ROUTES[name].path]["get"]["responses"]["200"]["content"][
        "application/json"
    ]["schema"]
    answer = call(model, name, benchmark="TERM-SOFR-3M", date="2024-09-18")
    Draft202012Validator(schema | {"components": described["components"]}).validate(answer)
    assert all(
        answer[field]
        for field in ROUTES[name].returns.keys() - {"next", "stalled", "attention", "without_input"}
    )


def test_latest_has_the_last_revision_and_its_change(model, system):
    (fixing,) = call(model, "latest", only="TERM-SOFR-3M")["fixings"]
    before = system.fixing("TERM-SOFR-3M", "2024-09-17")["value"]
    assert (fixing["value"], fixing["revision"], fixing["change"]) == (
        "-0.50000",
        1,
        f"{-0.5 - float(before):.5f}",
    )
    assert call(model, "revisions", benchmark="TERM-SOFR-3M", date="2024-09-18")[
        "revisions"
    ] == system.fixings("TERM-SOFR-3M", "2024-09-18")


def test_pages_of_history_join_up(model, system):
    found, cursor = [], {}
    while cursor is not None:
        page = call(model, "history", benchmark="SOFR-AVG-30D", limit="7", **{"from": "2024-08-01"}, **cursor)
        found, cursor = found + page["fixings"], page["next"] and {"cursor": page["next"]}
    assert found[::-1] == [each for each in system.fixings("SOFR-AVG-30D") if each["date"] >= "2024-08-01"]


def test_csv_keeps_a_negative_value_a_number_and_a_formula_text(model):
    row = next(
        csv.DictReader(call(model, "history", benchmark="TERM-SOFR-3M", format="csv").text.splitlines())
    )
    assert (row["value"], row["reason"]) == ("-0.50000", "operator: =1+1")


@pytest.mark.parametrize(
    ("name", "given", "status"),
    [
        ("history", {"benchmark": "LIBOR"}, 404),
        ("history", {"benchmark": "RFR-DE", "limit": "0"}, 400),
        ("history", {"benchmark": "RFR-DE", "limit": "²"}, 400),
        ("history", {"benchmark": "RFR-DE", "from": "yesterday"}, 400),
        ("revisions", {"benchmark": "RFR-DE", "date": "2001-01-01"}, 404),
        ("workings", {"benchmark": "RFR-DE", "date": "2024-09-17", "revision": "1"}, 400),
        ("latest", {"only": "["}, 400),
        ("of_a_date", {}, 400),
        ("of_a_date", {"date": "2024-09-17", "format": "xml"}, 400),
        ("notices", {"severity": "loud"}, 400),
    ],
)
def test_a_wrong_call_has_its_status(model, name, given, status):
    with pytest.raises(api.ApiError) as raised:
        call(model, name, **given)
    assert raised.value.status == status


def test_a_stream_resumes_with_each_fixing_once(model, system):
    seen, since = [], "start"
    while events := [event for event in Subscription(model, since).news() if b"event: fixing" in event][:400]:
        seen += [event.partition(b"data: ")[2].strip() for event in events]
        since = events[-1].split()[1].decode()
    assert seen == system.raw["ratefix.fixings"]
    assert [event.split()[3] for event in Subscription(model, None).news()] == [b"indicative"]


def test_a_date_gives_all_of_its_fixings_as_json_and_as_csv(model, system):
    expected = {each["benchmark"]: each["value"] for each in system.fixings(day="2024-09-18")}
    as_csv = csv.DictReader(call(model, "of_a_date", date="2024-09-18", format="csv").text.splitlines())
    for rows in (call(model, "of_a_date", date="2024-09-18")["fixings"], as_csv):
        assert {each["benchmark"]: each["value"] for each in rows} == expected
    assert len(expected) > 100
    assert len(call(model, "of_a_date", date="2024-09-18", only="term-*")["fixings"]) == 4


def test_a_supplied_official_value_stands_beside_ours_with_the_gap(model, system):
    ours = Decimal(system.fixing("TERM-SOFR-6M", "2024-09-17")["value"])
    expected = {"value": "2.85", "gap_bp": f"{(ours - Decimal('2.85')) * 100:.3f}"}
    assert call(model, "history", benchmark="TERM-SOFR-6M")["official"] == {"2024-09-17": expected}
    assert call(model, "workings", benchmark="TERM-SOFR-6M", date="2024-09-17")["official"] == expected
    latest = {each["benchmark"]: each["official"] for each in call(model, "latest", only="TERM-*")["fixings"]}
    assert (latest["TERM-SOFR-3M"], latest["TERM-SOFR-6M"]) == ({"value": "2.85", "gap_bp": "-335.000"}, None)


def test_notices_can_be_cut_to_the_serious_ones(model, system):
    serious = [each for each in system.notices() if each["severity"] != "info"]
    assert 0 < len(serious) < len(system.notices())
    assert call(model, "notices", severity="warning", limit="1000")["notices"] == serious[::-1]


def test_a_filtered_stream_has_only_what_was_asked_for(model, system):
    def sent(**filters):
        subscription, events = Subscription(model, "start", **filters), []
        for _ in range(len(system.fixings()) // 500 + 1):
            events += subscription.news()
        return [(event.split()[3].decode(), json.loads(event.partition(b"data: ")[2])) for event in events]

    assert sent(only="RFR-DE", events="fixing") == [("fixing", each) for each in system.fixings("RFR-DE")]
    assert {each.get("family") for kind, each in sent(only="TERM-SOFR-3M") if kind == "notice"} == {
        "term-sofr"
    }
    assert "indicative" not in dict(sent(only="RFR-*"))
    with pytest.raises(api.ApiError, match="must be among"):
        sent(events="fixings")


def test_a_record_that_breaks_its_schema_is_not_stored(model):
    with pytest.raises(msgspec.DecodeError):
        model.put("fixings", 10**6, b'{"benchmark":"RFR-DE"}')
    assert model.fixings.last < 10**6
