"""Judges a run from its topics alone, with a consumer of its own. It shares no code with the services.

python -m tests.chaos.verifier BOOTSTRAP EXPECTED_FIXINGS.jsonl
"""

import json
import sys
from collections import Counter
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

INPUTS = {"futures": "ratefix.futures.ticks", "repo": "ratefix.repo.trades", "reference": "ratefix.rates"}


def committed(bootstrap, topic):
    config = {"bootstrap.servers": bootstrap, "group.id": "verifier", "isolation.level": "read_committed"}
    consumer = Consumer(
        config | {"enable.partition.eof": True, "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    )
    partitions = set(consumer.list_topics(topic, 30).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    values = []
    while partitions:
        for message in consumer.consume(10_000, 0.1):
            if not message.error():
                values.append(message.value())
            elif message.error().code() == KafkaError._PARTITION_EOF:
                partitions.discard(message.partition())
    consumer.close()
    return values


def judge(bootstrap, expected):
    damage = []
    fixings = committed(bootstrap, "ratefix.fixings")

    def identity(raw):
        fixing = json.loads(raw)
        return fixing["benchmark"], fixing["date"], fixing["revision"]

    wanted, counts = {identity(raw): raw for raw in expected}, Counter(map(identity, fixings))
    damage += [f"doubled: {key} came {count} times" for key, count in counts.items() if count > 1]
    damage += [f"lost: {key}" for key in wanted.keys() - counts.keys()]
    damage += [f"changed: {identity(raw)}" for raw in fixings if wanted.get(identity(raw)) != raw]

    entries = [json.loads(raw) for raw in committed(bootstrap, "ratefix.journal")]
    last_seq, tallies = Counter(), {}
    for entry in entries:
        if entry["seq"] != last_seq[entry["origin"]] + 1:
            damage.append(
                f"journal: entry {entry['seq']} of {entry['origin']} follows {last_seq[entry['origin']]}"
            )
        last_seq[entry["origin"]] = entry["seq"]
        if entry["type"] == "progress":
            tallies[entry["origin"]] = entry["tally"]

    rejects = Counter(json.loads(raw)["service"] for raw in committed(bootstrap, "ratefix.rejects"))
    accounts = {}
    for service, topic in INPUTS.items():
        outcomes = Counter()
        for origin, tally in tallies.items():
            for outcome, count in tally.items() if origin.startswith(f"{service}/") else ():
                outcomes[outcome.partition(":")[0]] += count
        accounts[service] = {"in": len(committed(bootstrap, topic)), **outcomes}
        if accounts[service]["in"] != outcomes.total() or rejects[service] != outcomes["rejected"]:
            damage.append(f"accounts: {service} has {accounts[service]}, and {rejects[service]} rejects")
    return {"fixings": len(fixings), "accounts": accounts, "damage": damage}


if __name__ == "__main__":
    verdict = judge(sys.argv[1], Path(sys.argv[2]).read_bytes().splitlines())
    print(json.dumps(verdict))
    sys.exit(bool(verdict["damage"]))
