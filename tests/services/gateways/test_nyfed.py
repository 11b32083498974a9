import json

import pytest

from ratefix.errors import RatefixError
from ratefix_services.gateways.nyfed import NyFedGateway, PollFailed, keep_polling
from ratefix_services.monitoring.health import Health
from ratefix_services.settings import Settings
from tests.support.fed import fed_server, rates

FIRST = rates(("2024-09-16", 5.38), ("2024-09-17", 5.38))
REVISED = rates(("2024-09-16", 5.38), ("2024-09-17", 5.41), ("2024-09-18", 5.33))


def polled(gateway):
    sent = []
    gateway.poll(sent.extend)
    return [(each["date"], each["value"]) for each in map(json.loads, sent)]


def test_only_new_and_revised_values_are_sent():
    with fed_server(FIRST, FIRST, REVISED, FIRST) as server:
        gateway = NyFedGateway(Settings(), server.url, 10, 5)
        assert [polled(gateway) for _ in range(4)] == [
            [("2024-09-16", "5.38"), ("2024-09-17", "5.38")],
            [],
            [("2024-09-17", "5.41"), ("2024-09-18", "5.33")],
            [("2024-09-17", "5.38")],
        ]
    assert set(server.paths) == {"/api/rates/secured/sofr/last/10.json"}


def test_values_that_kafka_did_not_take_are_sent_again():
    def no_broker(_):
        raise RatefixError("no broker")

    with fed_server(FIRST) as server:
        gateway = NyFedGateway(Settings(), server.url, 10, 5)
        with pytest.raises(RatefixError):
            gateway.poll(no_broker)
        assert len(polled(gateway)) == 2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"status": 503}, "status 503"),
        ({"body": b"<html>Back soon</html>"}, "not a list of reference rates"),
        ({"body": FIRST["body"][:-9]}, "truncated"),
        ({"body": b" " * (5 << 20)}, "over 4 MiB"),
        (FIRST | {"delay": 3}, "timed out"),
        (FIRST | {"drips": 100}, "timed out"),
    ],
)
def test_bad_answer_fails_the_poll_and_not_the_next(answer, cause):
    with fed_server(answer, FIRST) as server:
        gateway = NyFedGateway(Settings(), server.url, 10, 1)
        with pytest.raises(RatefixError, match=cause):
            polled(gateway)
        assert len(polled(gateway)) == 2


def test_server_s_request_for_a_pause_is_passed_on():
    answer = {"status": 429, "headers": {"Retry-After": "45"}}
    with fed_server(answer) as server, pytest.raises(PollFailed) as failure:
        polled(NyFedGateway(Settings(), server.url, 10, 5))
    assert failure.value.retry_after == 45


def test_waits_double_after_failures_and_start_again_after_a_success():
    outcomes = [*[PollFailed("down")] * 4, 1, PollFailed("down"), PollFailed("busy", 45)]
    waits = []

    def poll():
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        return outcome

    class Stop:
        wait = waits.append

        def is_set(self):
            return not outcomes

    keep_polling(poll, 40, Stop(), Health("gateway"))
    assert waits == [5, 10, 20, 40, 40, 5, 45]
