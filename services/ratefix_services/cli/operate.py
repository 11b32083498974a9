"""`ratefix operate`."""

import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal, InvalidOperation
from pathlib import Path
from threading import Event
from typing import Any

import click
import msgspec
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ratefix.catalog import SCHEDULE_OF, matching
from ratefix.errors import BadRecord, RatefixError
from ratefix.events import topics
from ratefix.events.codec import Reader, encode
from ratefix.events.commands import Action, Command, public_text, sign
from ratefix.events.outputs import read_notice, read_reject
from ratefix.sofr import SOFR
from ratefix.timestamps import format_instant, parse_instant
from ratefix_services.cli import common, text
from ratefix_services.files.atomic import whole_file
from ratefix_services.gateways.producer import GatewayProducer
from ratefix_services.runtime.subscriber import extents, follow
from ratefix_services.runtime.system_status import caveats, last_report, status_in
from ratefix_services.settings import Settings, load_private_key
from ratefix_services.terminal.messages import printable, say

_read_command = Reader[Command](Command).read


@click.group()
def operate() -> None:
    """Decide on fixings, with signed commands.

    BENCHMARK is an id, or a glob within one family.
    """


@operate.command()
@click.argument("name")
@click.option("--out", type=Path, metavar="FILE", help="Where the private key goes.  [default: NAME.key]")
@click.option("--signing", is_flag=True, help="The key is for signing_key: print its public key alone.")
def keygen(name: str, out: Path | None, signing: bool) -> None:
    """Make an operator's key, and print the setting that trusts it. Or make a key that signs fixings."""
    key = Ed25519PrivateKey.generate()
    path = out or Path(f"{name}.key")
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    try:
        with open(path, "xb", opener=lambda file, flags: os.open(file, flags, 0o600)) as stream:
            stream.write(pem)
    except OSError as error:
        raise RatefixError(f"{path}: {error.strerror}") from None
    if signing:
        say(f"wrote the private key to {path}; name it in signing_key, and give subscribers this public key")
        click.echo(public_text(key))
        return
    say(f"wrote the private key to {path}; add this line to the services' settings file")
    # The file that this is appended to may not end with a line feed.
    click.echo(f'\noperators.{encode(name).decode()} = "{public_text(key)}"')


@operate.command("list")
@common.json_option
@common.bootstrap_option
@common.with_settings
def list_pending(settings: Settings, as_json: bool) -> None:
    """List the fixings that are held, or flagged for restatement."""
    report = last_report(settings, "fixing")
    status = status_in(report)
    rows = msgspec.to_builtins(status.pending)
    lines = [encode(row).decode() for row in rows] if as_json else _pending_lines(rows)
    for line in lines:
        click.echo(printable(line))
    if not rows:
        say("nothing is held or flagged")
    for caveat in caveats(status, report):
        say(f"warning: {caveat}")


def _pending_lines(rows: list[dict[str, Any]]) -> Iterator[str]:
    """A table of the fixings, and under it each finding once."""
    if rows:
        shown = ("benchmark", "date", "state", "value")
        yield from text.table(
            [
                {name: row[name] for name in shown} | {"why": list(row["findings"]) or row["figures"]}
                for row in rows
            ]
        )
    yield from dict.fromkeys(
        f"{row['date']} {name}: {finding}" for row in rows for name, finding in row["findings"].items()
    )


def _signing(function: common.Command) -> common.Command:
    options = (
        click.option(
            "--key",
            "keys",
            type=common.EXISTING_FILE,
            multiple=True,
            required=True,
            help="A signer's private key.",
        ),
        click.option(
            "--out", type=Path, metavar="FILE", help="Write the command for a second signer or a replay."
        ),
        click.option(
            "--wait", type=click.FloatRange(0), default=30, show_default=True, help="Seconds for an answer."
        ),
        common.bootstrap_option,
    )
    function = common.with_settings(function)
    for option in reversed(options):
        function = option(function)
    return function


def _deliver(
    settings: Settings, command: Command, keys: tuple[Path, ...], out: Path | None, wait: float
) -> None:
    for path in keys:
        command = sign(command, load_private_key(path))
    if out:
        with whole_file(out) as stream:
            stream.write(encode(command) + b"\n")
        return
    with GatewayProducer(settings) as producer:
        before = extents(settings, topics.NOTICES, topics.REJECTS)
        producer.send(command)
    deadline = time.monotonic() + wait
    for batch in follow(settings, [topics.NOTICES, topics.REJECTS], Event(), before):
        for message in batch:
            if settings.plain_name(message.topic()) == topics.REJECTS:
                reject = read_reject(message.value() or b"")
                if command.id.encode() in reject.raw:
                    raise RatefixError(f"rejected: {reject.message}")
            else:
                notice = read_notice(message.value() or b"")
                if notice.detail.get("id") == command.id:
                    click.echo(printable(notice.message))
                    sys.exit(0 if notice.code == "command_applied" else 1)
        if time.monotonic() >= deadline:
            say(f"command {command.id} is sent and not yet answered: see `ratefix tail notices`")
            sys.exit(int(wait > 0))


def _decimal(value: str) -> Decimal:
    try:
        return Decimal(value)
    except InvalidOperation:
        raise click.BadParameter(f"{value!r} is not a number") from None


def _add_action(
    action: Action, summary: str, extra: Callable[[Any], Any] = lambda function: function
) -> None:
    @operate.command(action, help=summary, context_settings={"ignore_unknown_options": action == "override"})
    @click.argument("benchmark")
    @click.argument("day", metavar="DATE", type=common.day)
    @extra
    @click.option("--reason", required=True, help="Why. It goes on the record.")
    @click.option("--at", metavar="TIME", help="The command's stamp, for a replay.  [default: now]")
    @_signing
    def decide(
        settings: Settings,
        benchmark: str,
        day: date,
        reason: str,
        at: str | None,
        value: Decimal | None = None,
        name: str | None = None,
        **delivery: Any,
    ) -> None:
        try:
            names = (
                [SOFR]
                if benchmark.upper() == SOFR
                else sorted(matching([benchmark]), key=list(SCHEDULE_OF).index)
            )
            stamp = format_instant(parse_instant(at) if at else time.time_ns())
            command = _read_command(
                encode(Command(uuid.uuid4().hex, stamp, action, names, day, reason, value, name))
            )
        except RatefixError as error:
            raise click.UsageError(str(error)) from None
        _deliver(settings, command, **delivery)


_add_action("approve", "Publish a held fixing as it was calculated, or accept a held change to SOFR.")
_add_action(
    "withdraw",
    "Take back a supplied value. BENCHMARK may be SOFR.\n\nAny value that it replaced applies again.",
)
_add_action("carry", "Publish the previous value in its place.")
_add_action("restate", "Publish the recalculated value of a fixing, and of an index's later levels.")
_add_action("skip", "Publish nothing of the benchmark's family on that day.")
_add_action("override", "Publish VALUE in its place.", click.argument("value", type=_decimal))
_add_action("lift", "Take back an override or a carry, so that the calculated value applies again.")
_add_action(
    "exclude",
    "Calculate without an INPUT.\n\nFor Term SOFR: SYMBOL, @INTERVAL or SYMBOL@INTERVAL. "
    "For repo: COUNTRY, COUNTRY@general, COUNTRY@RATE for specials, or COUNTRY@general@RATE.",
    click.argument("name", metavar="INPUT"),
)


@operate.command()
@click.argument("file", type=common.EXISTING_FILE)
@_signing
def cosign(settings: Settings, file: Path, **delivery: Any) -> None:
    """Sign and send a command that another operator wrote with --out."""
    try:
        command = _read_command(file.read_bytes())
    except BadRecord as error:
        raise RatefixError(f"{file}: {error}") from None
    terms = [
        command.action,
        *command.benchmarks,
        str(command.date),
        (command.input or "") if command.value is None else str(command.value),
    ]
    say(f"signing: {' '.join(terms).strip()}: {command.reason}")
    _deliver(settings, command, **delivery)
