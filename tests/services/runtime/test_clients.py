from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from ratefix_services.runtime.clients import watermarks


def reader_that_fails_once(code):
    errors = [KafkaException(KafkaError(code))]

    def answer(*_):
        if errors:
            raise errors.pop()
        return 0, 7

    return SimpleNamespace(get_watermark_offsets=answer)


def test_the_offsets_of_a_new_topic_are_asked_for_again_until_it_has_a_leader():
    assert watermarks(reader_that_fails_once(KafkaError.NOT_LEADER_FOR_PARTITION), None, 5) == (0, 7)


def test_a_refusal_is_not_waited_out():
    with pytest.raises(KafkaException):
        watermarks(reader_that_fails_once(KafkaError.TOPIC_AUTHORIZATION_FAILED), None, 5)
