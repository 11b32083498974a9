"""What `status` and `feed` tell an operator."""

import json
from contextlib import closing

import pytest

from ratefix import __version__
from ratefix.events import topics
from ratefix_services.runtime import clients
from tests.golden.make import play
from tests.support.cluster import samples
from tests.support.records import clock, flat_sofr, flat_trades, heartbeat, trade, write_lines
from tests.support.scenarios import MON, TERM, TUE, WED, suspect_days
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka


def test_status_shows_time_lag_feeds_history_holds_and_what_is_due(start_cluster):
    cluster = start_cluster(partitions=2, grace_seconds=0, expected_families="term-sofr,repo-gbp")
    assert "the fixing service has not run" in cluster.ratefix("status").stderr
    cluster.serve("futures", "repo", "reference", "fixing")
    days = [each for each in suspect_days() if each.get("date") != "2024-08-01"]
    script = [clock(f"{MON} 06:00"), *days, heartbeat(f"{TUE} 15:00"), clock(f"{WED} 05:28")]
    play(cluster, [*script, clock(f"{WED} 05:30")], ["fixing"])

    done = cluster.ratefix("status", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["mode"], found["time"]) == (1, "live", f"{WED}T10:30:00Z")
    services = {each["service"]: (each["time"], each["lag"]) for each in found["services"]}
    assert (services["futures"], services["indicative"]) == ((found["time"], 0), (None, None))
    assert {"source": "globex", "last_heard": f"{TUE}T20:00:00Z"} in found["feeds"]
    assert (found["history"][0]["last"], found["history"][0]["missing"]) == (MON, ["2024-08-01"])
    assert [each["benchmark"] for each in found["waiting"]] == TERM.split()
    assert found["due"][0]["at"] == "2024-09-26T10:00:00Z"
    assert [each for each in found["problems"] if "running" in each] == ["indicative is not running"]
    shown = cluster.ratefix("status").stdout
    assert "repo-gbp has never had any input" in shown
    assert (found["signer"], "fixings are unsigned" in shown) == (None, True)
    assert not [each for each in found["problems"] if "signed" in each]
    assert {each["family"] for each in cluster.notices("no_input")} == {"repo-gbp"}


def test_status_shows_which_process_runs_which_release(start_cluster):
    cluster = start_cluster(partitions=1)
    running = cluster.serve("fixing", "clock")
    # A release before 0.3.0 joins its group with the plain client id, and its clock sends no header.
    with closing(clients.consumer(cluster.settings, "ratefix-repo")) as earlier:
        earlier.subscribe([cluster.settings.on_broker(topics.REPO_TRADES)])
        eventually(lambda: earlier.poll(0.1) or earlier.assignment())
        eventually(lambda: any("pending" in record for record in cluster.records(topics.STATUS)))
        producer = clients.producer(cluster.settings)
        producer.produce(
            cluster.settings.on_broker(topics.STATUS), json.dumps(clock(f"{MON} 06:00")), "clock"
        )
        assert producer.flush(30) == 0
        found = json.loads(cluster.ratefix("status", "--json").stdout)
        lines = [" ".join(line.split()) for line in cluster.ratefix("status").stdout.splitlines()]

    assert found["processes"] == [
        {"service": "repo", "host": "127.0.0.1", "partitions": [0], "version": None},
        {"service": "fixing", "host": "127.0.0.1", "partitions": [0], "version": __version__},
    ]
    assert {row["version"] for row in found["clocks"]} == {None, __version__}
    assert "repo 127.0.0.1 0 not sent (before 0.3.0)" in lines
    assert f"fixing 127.0.0.1 0 {__version__}" in lines
    for name, process in running.items():
        first_line = json.loads(process.log.read_text().splitlines()[0])
        assert first_line["message"] == f"ratefix {__version__}, starting {name}"
        assert samples(process, "ratefix_build_info") == {(__version__,): 1}


def test_feed_names_what_would_be_rejected_and_a_replay_flag_that_was_forgotten(start_cluster, tmp_path):
    cluster = start_cluster(partitions=1, grace_seconds=0)
    idle = cluster.ratefix("feed", write_lines(tmp_path / "sofr.jsonl", flat_sofr(TUE, days=5)))
    assert (idle.returncode, "give --replay" in idle.stderr) == (0, True)

    cluster.serve("futures", "repo", "reference")
    play(cluster, [clock(f"{TUE} 09:00")], [])
    good = flat_trades(TUE)[0]
    path = write_lines(
        tmp_path / "t.jsonl", [good, good | {"size": 0}, trade("2024-08-01 09:00", "SR1V4", 95)]
    )
    done = cluster.ratefix("feed", path)
    assert (done.returncode, "--replay" in done.stderr) == (1, False)
    rejects = eventually(lambda: cluster.records(topics.REJECTS))
    assert [(each["position"]["line"], each["reason"]) for each in rejects] == [
        (2, "bad_value"),
        (3, "too_late"),
    ]
    assert [each["type"] for each in cluster.records(topics.TICKS)] == ["clock", "trade"]
