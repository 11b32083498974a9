"""Today's machines take over from an earlier release's state, and stop at what they do not know."""

import json

import pytest

from ratefix.errors import RatefixError, UnknownState
from ratefix.events import topics
from ratefix.events.outputs import Position
from ratefix.versions import LATEST_VERSION
from ratefix_services.audit.verify import verify
from ratefix_services.board.read_model import ReadModel
from ratefix_services.runtime.layout import BOARD_TABLES, changelog_topic
from ratefix_services.settings import Settings
from tests.support.golden import RELEASES, decided, play, restored, rows
from tests.support.pipeline import MemoryTask, System
from tests.support.records import as_bytes, clock, flat_sofr, flat_trades
from tests.support.scenarios import TERM, WED
from tests.support.trails import Topics


def later_fixings(release, dump):
    """What today's code publishes after the cut, under that release's conventions."""
    system = restored(dump, conventions={"version": RELEASES[release]})
    before = len(system.raw[topics.FIXINGS])
    return play(system, rows(release, "later-input")).fixings()[before:]


@pytest.mark.parametrize("release", RELEASES)
def test_a_takeover_in_mid_window_publishes_what_the_old_release_went_on_to(release):
    assert decided(later_fixings(release, rows(release, "topics"))) == decided(rows(release, "later-fixings"))


@pytest.mark.parametrize("release", RELEASES)
def test_history_verifies_across_a_takeover_under_todays_conventions(release):
    system = play(restored(rows(release, "topics")), rows(release, "later-input"))
    assert verify(Topics(system.raw)).fixings == len(system.fixings())
    assert system.fixing("TERM-SOFR-3M", WED)["settings"] == LATEST_VERSION
    assert system.fixing("TERM-SOFR-3M", WED)["previous"] == system.fixings("TERM-SOFR-3M")[0]["hash"]


@pytest.mark.parametrize("release", RELEASES)
def test_what_the_old_release_held_is_listed_at_once(release):
    (message,) = restored(rows(release, "topics")).fixing_task.machine.take_output()
    pending = [
        (each["benchmark"], each["date"], each["state"]) for each in json.loads(message.value)["pending"]
    ]
    assert (message.topic, pending) == (topics.STATUS, [(name, WED, "held") for name in TERM.split()])


def test_the_boards_old_tables_open():
    # Later releases keep no tables on Kafka.
    dump = rows("bd21b03", "topics")
    tables = {
        name: {
            row["key"].strip('"'): row["value"].encode()
            for row in dump
            if row["topic"] == changelog_topic(name)
        }
        for name in BOARD_TABLES.values()
    }
    assert len(ReadModel(tables).fixings.offsets) == sum(row["topic"] == topics.FIXINGS for row in dump)


def changed(service, key, field, old, new):
    dump = rows("bd21b03", "topics")
    found = [r for r in dump if r["topic"] == topics.state_topic(service) and r["key"].startswith(key)]
    assert any(old in row[field] for row in found)
    for row in found:
        row[field] = row[field].replace(old, new, 1)
    return dump


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            ("fixing", "term-sofr/accounts", "key", "accounts", "heads"),
            "does not know the state 'term-sofr/heads",
        ),
        (("futures", "trades/", "key", "trades", "deals"), "does not know the state 'deals/"),
        (("repo", "bookings/", "key", "bookings", "trades"), "does not know the state 'trades/"),
        (("reference", "time", "key", "time", "clock"), "does not know the state 'clock'"),
        (("indicative", "sofr/", "key", "sofr", "rates"), "does not know the state 'rates/"),
        (("reference", "time", "value", '"head"', '"last_hash"'), "unknown field `last_hash`"),
        (("fixing", "own/", "key", "|", ":"), "has a key of an unknown form"),
        (("fixing", "term-sofr/pages", "value", '"format":1', '"format":2'), "has format 2"),
    ],
)
def test_state_that_is_not_recognised_stops_its_service(change, cause):
    with pytest.raises(UnknownState, match=cause):
        restored(changed(*change))


@pytest.mark.parametrize(
    "change",
    [
        ("fixing", "supplied/SOFR|2024-09-23", "value", "12.00", "12.01"),
        ("fixing", "term-sofr/intervals/2024-09-24", "value", '"volume":', '"volume":1'),
        ("repo", "bookings/MTS", "value", '"nominal":', '"nominal":1'),
    ],
)
def test_a_changed_stored_value_shows_in_what_is_published(change):
    assert decided(later_fixings("bd21b03", changed(*change))) != decided(rows("bd21b03", "later-fixings"))


LATER = [
    {"type": "rate", "format": 2, "origin": "reference/0", "name": "SOFR", "day": WED, "value": "4"},
    {"type": "a new kind", "format": 3},
    clock(f"{WED} 09:00") | {"format": 2},
]


@pytest.mark.parametrize("service", ["fixing", "indicative"])
@pytest.mark.parametrize("entry", LATER)
def test_a_journal_entry_of_a_later_format_stops_the_service_until_it_is_called_junk(service, entry):
    def read(settings):
        machine = MemoryTask(service, settings).machine
        machine.consume([as_bytes(entry)], lambda _: Position(topics.JOURNAL, 0, 7))
        return machine.tally

    with pytest.raises(
        RatefixError, match=rf"journal\[0\] offset 7: the record has format {entry['format']}"
    ):
        read(Settings(skip_journal_offsets="6"))
    assert read(Settings(skip_journal_offsets="6, 7")) == {"rejected:later_format": 1}


def test_verify_passes_over_an_entry_of_a_later_format_only_where_the_service_did():
    system = System(skip_journal_offsets=[0])
    system.raw[topics.JOURNAL].append(as_bytes(LATER[0]))
    system.pump(system.fixing_task.consume([LATER[0]]))
    trail = Topics(system.replay([*flat_sofr(WED), *flat_trades(WED)]).raw)
    assert verify(trail).rejected == [Position(topics.JOURNAL, 0, 0)]
    trail.raw[topics.JOURNAL].append(as_bytes(LATER[1]))
    with pytest.raises(RatefixError, match="has format 3"):
        verify(trail)
    # The first release went past every such entry.
    old = Topics(restored(rows("bd21b03", "topics")).raw)
    old.raw[topics.JOURNAL].append(as_bytes(LATER[1]))
    assert len(verify(old).rejected) == 1
