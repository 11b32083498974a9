"""Every service as its own user, over TLS and SASL, with only the rights in deploy/kafka/acls.csv."""

import csv
import ipaddress
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from ratefix.events import topics
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.local.broker import LocalKafka, free_port
from ratefix_services.runtime import clients
from ratefix_services.services import SERVICES
from tests.support.cluster import Cluster, address_of, get
from tests.support.pipeline import ratefix, replay
from tests.support.records import in_bursts, simulated, write_lines
from tests.support.tools import eventually

pytestmark = pytest.mark.kafka
ACLS = list(csv.DictReader((Path(__file__).parents[2] / "deploy/kafka/acls.csv").read_text().splitlines()))
PLAIN_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"
USERS = {"admin", *(row["role"] for row in ACLS)}


def write_certificate(folder):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=broker")
    now, loopback = datetime.now(UTC), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(x509.SubjectAlternativeName([loopback]), False).sign(
        key, hashes.SHA256()
    )
    public = certificate.public_bytes(serialization.Encoding.PEM)
    private = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "ca.pem").write_bytes(public)
    (folder / "broker.pem").write_bytes(private + public)


def secured(folder):
    passwords = " ".join(f'user_{user}="secret-of-{user}"' for user in USERS)
    login = f'{PLAIN_LOGIN} required username="admin" password="secret-of-admin" {passwords};'
    return {
        "listener.security.protocol.map": "CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "sasl.mechanism.inter.broker.protocol": "PLAIN",
        "listener.name.client.plain.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(folder / "ca.pem"),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
    }


def bindings():
    for row in ACLS:
        resource, pattern = (
            ResourceType[row["resource"].upper().replace("-", "_")],
            ResourcePatternType[row["pattern"].upper()],
        )
        for operation in row["operations"].upper().split():
            user = f"User:{row['role']}"
            yield AclBinding(
                resource, row["name"], pattern, user, "*", AclOperation[operation], AclPermissionType.ALLOW
            )


def as_user(user, password=None):
    login = {
        "RATEFIX_KAFKA__SASL_USERNAME": user,
        "RATEFIX_KAFKA__SASL_PASSWORD": password or f"secret-of-{user}",
    }
    return login | {"RATEFIX_CREATE_TOPICS": "false"}


def test_services_run_with_least_rights_and_a_wrong_password_is_a_clear_error(java, tmp_path):
    write_certificate(tmp_path)
    transport = {
        "security.protocol": "SASL_SSL",
        "sasl.mechanism": "PLAIN",
        "ssl.ca.location": str(tmp_path / "ca.pem"),
    }
    records = in_bursts(simulated("2024-09-17", 1, 1000))
    expected = replay(records).raw[topics.FIXINGS]
    with LocalKafka(tmp_path / "kafka", free_port(), secured(tmp_path)) as broker:
        cluster = Cluster(
            broker,
            tmp_path,
            2,
            kafka=transport | {"sasl.username": "admin", "sasl.password": "secret-of-admin"},
        )
        cluster.env["RATEFIX_KAFKA"] = json.dumps(transport)
        try:
            admin, _ = clients.connect(cluster.settings)
            for outcome in admin.create_acls(list(bindings())).values():
                outcome.result()

            def run_as(user, *arguments, password=None):
                return ratefix(*arguments, env=cluster.env | as_user(user, password))

            running = {name: cluster.spawn("serve", name, env=as_user(name)) for name in (*SERVICES, "board")}
            assert (
                run_as("gateway", "feed", write_lines(tmp_path / "day.jsonl", records), "--replay").returncode
                == 0
            )
            tailed = run_as("subscriber", "tail", "--json", "--count", len(expected))
            assert tailed.stdout.encode().splitlines() == expected
            assert (
                run_as("auditor", "verify", "--ticks").returncode
                == run_as("operator", "operate", "list").returncode
                == 0
            )
            eventually(lambda: "serving" in running["board"].log.read_text())
            eventually(lambda: "TERM-SOFR-3M" in get(address_of(running["board"]) + "/api/v1/latest")[1])
            assert len(cluster.wait_for(3, topics.INDICATIVE)) >= 3
            running["clock"] = cluster.spawn("serve", "clock", env=as_user("clock"))
            eventually(lambda: all(get(address_of(each) + "/readyz")[0] == 200 for each in running.values()))

            login = {"sasl.username": "gateway", "sasl.password": "secret-of-gateway"}
            gateway = cluster.settings.model_copy(update={"kafka": transport | login, "create_topics": False})
            with (
                pytest.raises(clients.BrokerUnavailable, match="authorization failed"),
                GatewayProducer(gateway) as producer,
            ):
                producer.produce(topics.JOURNAL, None, b"{}")

            refused = run_as("subscriber", "tail", password="secret-of-nobody")
            assert (refused.returncode, "Invalid username or password" in refused.stderr) == (1, True)
            for name in ("fixing", "board"):
                process = cluster.spawn("serve", name, env=as_user(name, "secret-of-nobody"))
                eventually(lambda process=process: "Invalid username or password" in process.log.read_text())
                assert get(address_of(process) + "/readyz")[0] == 503
            assert "secret-of" not in refused.stderr + "".join(
                each.log.read_text() for each in cluster.processes
            )
        finally:
            cluster.close()
