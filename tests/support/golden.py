"""Opens the files that earlier releases stored."""

import gzip
import json
from functools import cache
from pathlib import Path

from ratefix.events import topics
from tests.support.pipeline import System

# Each release's folder, with the version of the conventions that it had.
RELEASES = {"bd21b03": "1", "4246502": "2"}
FOLDER = Path(__file__).parent.parent / "golden"
# As the services ran when their topics were dumped.
PARTITIONS, SETTINGS = 2, {"grace_seconds": 0}
# The time is left out. Live, a command is answered a minute later if a clock record overtakes it.
DECIDED = ("benchmark", "date", "revision", "value", "status")


@cache
def lines(release, name):
    return gzip.decompress((FOLDER / release / f"{name}.jsonl.gz").read_bytes()).splitlines()


def rows(release, name):
    return [json.loads(line) for line in lines(release, name)]


def decided(fixings):
    inputs = ("prices", "index_volume", "initial_volume")
    return [(*(each[name] for name in DECIDED), *map(each["detail"].get, inputs)) for each in fixings]


def restored(dump, **settings):
    """Today's machines, started on the state in a dump. Their output goes on from what the dump has."""
    system = System(PARTITIONS, **SETTINGS | settings)
    for row in dump:
        system.raw[row["topic"]].append(row["value"].encode())
    for task in (system.fixing_task, system.indicative_task, *system.upstream_tasks()):
        own = (topics.state_topic(task.service.name), task.place[0])
        task.restore({r["key"]: r["value"].encode() for r in dump if (r["topic"], r["partition"]) == own})
    return system


def play(system, script):
    for record in script:
        (system.tick if record["type"] == "clock" else system.send)(record)
    return system
