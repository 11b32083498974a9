import json
import tomllib
from functools import cache

import pytest
from jsonschema import Draft202012Validator

from ratefix.events import topics
from ratefix_services.runtime.layout import TOPICS
from ratefix_services.services import SERVICES
from ratefix_services.settings import Settings
from tests.schema_files import FOLDER, INPUTS, WRITTEN, schema_of
from tests.support.pipeline import MemoryTask
from tests.support.records import OPERATORS
from tests.support.scenarios import every_kind_of_record

TOPIC_FILES = {path.stem: tomllib.loads(path.read_text()) for path in (FOLDER / "topics").iterdir()}


@cache
def validator(name):
    schema = json.loads((FOLDER / f"{name}.schema.json").read_text(encoding="utf-8"))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)


def examples(name):
    return (FOLDER / "examples" / f"{name}.jsonl").read_bytes().splitlines()


@pytest.mark.parametrize("name", INPUTS | WRITTEN)
def test_schema_is_that_of_the_code_and_its_examples_are_valid(name):
    assert validator(name).schema == schema_of(name), "run `make schemas`"
    assert examples(name)
    for raw in examples(name):
        validator(name).validate(json.loads(raw))


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
def test_service_takes_each_example_and_refuses_it_without_a_required_field(service):
    for name in {name for topic in service.inputs for name in TOPIC_FILES[topic]["schemas"]}:
        for raw in examples(name):
            task = MemoryTask(service.name, Settings(repo_sources="globex", operators=OPERATORS))
            task.consume([raw])
            assert task.machine.tally in ({"used": 1}, {"ineligible:not_needed": 1}), raw
            for field in validator(name).schema["required"] if name in INPUTS else ():
                (refusal,) = task.consume(
                    [{key: value for key, value in json.loads(raw).items() if key != field}]
                )
                assert json.loads(refusal.value)["reason"] == "missing_field"


def test_each_topic_has_a_file_that_agrees_with_its_layout():
    assert set(TOPIC_FILES) == {topic.name for topic in TOPICS} | set(map(topics.state_topic, SERVICES))
    for topic in TOPICS:
        described = TOPIC_FILES[topic.name]
        assert described["partitions"] == ("any" if topic.partitioned else "one")
        assert described["retention"] == (
            f"{topic.retention_days} days" if topic.retention_days else "for ever"
        )
        readers = {service.name for service in SERVICES.values() if topic.name in service.inputs}
        assert readers == set(described["consumers"]) & set(SERVICES)


def test_all_that_the_services_write_fits_one_schema_of_its_topic():
    seen = set()
    for topic, raws in every_kind_of_record().items():
        for raw in raws[:: len(raws) // 150 + 1] + list({raw[:20]: raw for raw in raws}.values()):
            (name,) = [
                name for name in TOPIC_FILES[topic]["schemas"] if validator(name).is_valid(json.loads(raw))
            ]
            seen.add(name)
    assert seen >= set(WRITTEN)
