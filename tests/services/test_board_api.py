"""The board's tables and API, with no Faust and no broker."""

import csv
import json

import msgspec
import pytest
from jsonschema import Draft202012Validator

from ratefix.events.codec import encode
from ratefix.rulebook import Rulebook
from ratefix_services.board import api
from ratefix_services.board.openapi import document
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.stream import Subscription
from ratefix_services.runtime.layout import BOARD_TABLES
from tests.support.pipeline import System
from tests.support.records import command, simulated

ROUTES = {route.answer.__name__: route for route in api.ROUTES}


@pytest.fixture(scope="module")
def system():
    order = command("2024-09-18 06:00", "override", "TERM-SOFR-3M", "2024-09-18", reason="=1+1", value="-0.5")
    return System(intraday_seconds=1800).replay([*simulated("2024-09-16", 2, 600), order, b"<b>"])


@pytest.fixture(scope="module")
def model(system):
    tables = {name: {} for name in BOARD_TABLES.values()}
    model = ReadModel(tables)
    # Twice over, as after a crash, and with the holes in the offsets that transactions leave.
    for topic, table in [*BOARD_TABLES.items()] * 2:
        for number, raw in enumerate(system.raw[topic]):
            model.put(table, 2 * number, raw)
    return model


def call(model, name, **given):
    answer = ROUTES[name].answer(api.Call(model, Rulebook.build(), given))
    return answer if isinstance(answer, api.Csv) else json.loads(encode(answer))


@pytest.mark.parametrize("name", ROUTES)
def test_each_answer_is_as_the_openapi_document_says(model, name):
    described = document()
    schema = described["paths"][api.PREFIX + ROUTES[name].path]["get"]["responses"]["200"]["content"][
        "application/json"
    ]["schema"]
    answer = call(model, name, benchmark="TERM-SOFR-3M", date="2024-09-18")
    Draft202012Validator(schema | {"components": described["components"]}).validate(answer)
    assert all(answer[field] for field in ROUTES[name].returns if field != "next")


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


def test_a_record_that_breaks_its_schema_is_not_stored(model):
    with pytest.raises(msgspec.DecodeError):
        model.put("fixings", 10**6, b'{"benchmark":"RFR-DE"}')
    assert model.fixings.last < 10**6
