"""Settings, from flags, then `RATEFIX_*` variables, then a TOML file."""

import difflib
import logging
import os
import tomllib
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, SecretStr, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError

from ratefix.catalog import SCHEDULES
from ratefix.conventions import bad_settings, known_zone, merged
from ratefix.errors import RatefixError, quoted
from ratefix.events.commands import Authority, parse_public
from ratefix.events.signatures import Signer
from ratefix.repo.markets import VENUES
from ratefix.rulebook import Rulebook

# Public, so that anyone can repeat a run. That is why a live service does not take it.
DEFAULT_SECRET = "ratefix"
# Variables that are no settings: RATEFIX_CONFIG names the settings file, and the tests read the other two.
_OTHER_VARIABLES = ("config", "reference", "bin")
# The marks of a private key: in a PEM file's body, in such a file as base64, and in its first line.
_KEY_TEXT = ("MC4CAQAwBQYDK2Vw", "LS0tLS1CRUdJTi", "PRIVATE KEY")
_MAX_KEY_BYTES = 4096


class BadSettings(RatefixError):
    """The call was wrong, as opposed to its input."""


def _names(value: object) -> object:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _public_key(text: str) -> str:
    try:
        parse_public(text)
    except ValueError:
        raise ValueError("must be a public key as `ratefix operate keygen` prints it") from None
    return text


def _key_path(value: object) -> object:
    """Messages name the path, so a key that was pasted in its place must get no further."""
    if any(mark in str(value) for mark in _KEY_TEXT):
        raise ValueError("must be the path of a key's file, and not the key itself")
    return str(value) if isinstance(value, Path) else value


def load_private_key(path: Path) -> Ed25519PrivateKey:
    """Reads a key as `ratefix operate keygen` writes it. No error shows anything of the file's content."""
    try:
        with path.open("rb") as stream:
            key = load_pem_private_key(stream.read(_MAX_KEY_BYTES), password=None)
    except OSError as error:
        raise BadSettings(f"cannot read the private key {path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise BadSettings(f"{path} is not an Ed25519 private key in PEM form with no password")
    return key


def _families(names: list[str]) -> list[str]:
    if not SCHEDULES.keys() >= set(names):
        raise ValueError(f"must be among {', '.join(SCHEDULES)}")
    return names


TopicValue = str | int | float | bool
Names = Annotated[list[str], NoDecode, BeforeValidator(_names)]


class Settings(BaseSettings):
    """docs/settings.md explains each field."""

    model_config = SettingsConfigDict(
        env_prefix="RATEFIX_",
        env_nested_delimiter="__",
        env_ignore_empty=True,
        extra="forbid",
        coerce_numbers_to_str=True,
    )

    bootstrap: str | None = None
    kafka: dict[str, str | int | bool] = Field(default={}, repr=False)
    snapshot_secret: SecretStr | None = None
    signing_key: Annotated[str | None, BeforeValidator(_key_path)] = None
    topic_prefix: str = Field(default="", pattern=r"^[A-Za-z0-9._-]{0,100}$")
    partitions: int = Field(default=6, ge=1, le=1000)
    replication: int | None = Field(default=None, ge=-1)
    topic_settings: dict[str, TopicValue | dict[str, TopicValue]] = {}
    create_topics: bool = True
    futures_sources: Names = ["globex"]
    repo_sources: Names = list(VENUES)
    grace_seconds: int = Field(default=30, ge=0, le=3600)
    max_clock_lead_seconds: int = Field(default=60, ge=0)
    expected_families: Annotated[Names, AfterValidator(_families)] = [
        "term-sofr",
        "repo-eur",
        "repo-gbp",
        "repo-jpy",
        "sofr-averages",
    ]
    intraday_seconds: int = Field(default=5, ge=0)
    clock_seconds: int = Field(default=5, ge=1, le=60)
    commit_seconds: float = Field(default=1.0, gt=0, le=10)
    session_seconds: float = Field(default=10.0, ge=1)
    broker_wait_seconds: float = Field(default=30.0, gt=0)
    log_format: Literal["json", "plain"] = "json"
    log_level: Literal["info", "warning", "error"] = "info"
    http_host: str = "127.0.0.1"
    base_port: int = Field(default=9400, ge=0, le=65_000)
    indicative: bool = True
    board_banner: str = ""
    skip_journal_offsets: Annotated[list[NonNegativeInt], NoDecode, BeforeValidator(_names)] = []
    operators: dict[str, Annotated[str, AfterValidator(_public_key)]] = {}
    operators_required: int = Field(default=1, ge=1, le=5)
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    decimal_mark: Literal["point", "comma"] | None = None
    rate_unit: Literal["percent", "fraction"] = "percent"
    columns: list[str] = []
    bar_minutes: int | None = Field(default=None, ge=1)
    max_unpack_ratio: int = Field(default=200, ge=1)
    conventions: dict[str, Any] = {}

    @cached_property
    def rulebook(self) -> Rulebook:
        return Rulebook.build(self.conventions)

    @cached_property
    def signer(self) -> Signer | None:
        """The key is read only by what signs, so other services can share the settings and not the file."""
        if not self.signing_key:
            return None
        try:
            return Signer(load_private_key(Path(self.signing_key)))
        except BadSettings as error:
            raise BadSettings(f"bad setting signing_key: {error}") from None

    @property
    def authority(self) -> Authority:
        return Authority(self.operators, self.operators_required)

    @property
    def servers(self) -> str:
        return self.bootstrap or "127.0.0.1:9092"

    def on_broker(self, name: str) -> str:
        """What a topic, consumer group or transactional id is called in Kafka. The code uses plain names."""
        return self.topic_prefix + name

    def plain_name(self, name: str | None) -> str:
        """Undoes `on_broker`."""
        return (name or "").removeprefix(self.topic_prefix)

    def with_rulebook(self, rulebook: Rulebook) -> "Settings":
        return self.model_copy(update={"rulebook": rulebook})

    def without_intraday(self) -> "Settings":
        return self.model_copy(update={"intraday_seconds": 0})

    def secret(self, live: bool) -> str:
        if self.snapshot_secret and self.snapshot_secret.get_secret_value():
            return self.snapshot_secret.get_secret_value()
        if live:
            raise BadSettings("set RATEFIX_SNAPSHOT_SECRET: without it, traders could foresee the snapshots")
        return DEFAULT_SECRET


def load_settings(config: Path | None = None, assignments: Iterable[str] = (), **flags: object) -> Settings:
    """`assignments` are `dotted.name=value`. A flag that is None was not given."""
    _check_variables()
    try:
        values = merged(_with_operators_on_top(_read_file(config)), EnvSettingsSource(Settings)())
    except SettingsError as error:
        raise BadSettings(f"bad RATEFIX_* variable: {error}") from None
    for assignment in assignments:
        values = merged(values, _assigned(assignment))
    values.update({name: value for name, value in flags.items() if value is not None})
    try:
        settings = Settings(**values)
        _ = settings.rulebook
    except ValidationError as error:
        raise BadSettings(bad_settings(error)) from None
    except RatefixError as error:
        raise BadSettings(str(error)) from None
    return settings


def _check_variables() -> None:
    """A misspelt variable would leave a safeguard off in silence. Others may be some other program's."""
    known = [f"RATEFIX_{name.upper()}" for name in (*Settings.model_fields, *_OTHER_VARIABLES)]
    for variable in sorted(os.environ):
        name = variable.upper().partition("__")[0]
        if name.startswith("RATEFIX_") and name not in known:
            bare_names = [setting.removeprefix("RATEFIX_") for setting in known]
            meant = difflib.get_close_matches(name.removeprefix("RATEFIX_"), bare_names, n=1, cutoff=0.85)
            if meant:
                raise BadSettings(f"{quoted(variable)} is no setting: did you mean RATEFIX_{meant[0]}?")
            logging.getLogger("ratefix").warning(
                "warning: %s is no setting, and is ignored", quoted(variable)
            )


def _with_operators_on_top(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML puts a line that `keygen >> FILE` appends into the file's last table, whichever that is."""
    keys: dict[str, Any] = {}

    def without_keys(value: Any) -> Any:
        if isinstance(value, list):
            return [without_keys(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        value = {name: without_keys(item) for name, item in value.items()}
        if isinstance(value.get("operators"), Mapping):
            keys.update(value.pop("operators"))
        return value

    rest: dict[str, Any] = without_keys(table)
    if keys:
        rest["operators"] = keys
    return rest


def _read_file(config: Path | None) -> Mapping[str, Any]:
    try:
        return tomllib.loads(config.read_text("utf-8-sig")) if config else {}
    except (OSError, ValueError, RecursionError) as error:
        raise BadSettings(f"{config}: {getattr(error, 'strerror', None) or error}") from None


def _assigned(assignment: str) -> dict[str, Any]:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise BadSettings(f"--set takes NAME=VALUE, not {quoted(assignment)}")
    value: Any = text
    if text.startswith(("[", "{")):
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError as error:
            raise BadSettings(f"--set {name}: {error}") from None
    # The names of Kafka's own settings have dots in them.
    if name.startswith(("kafka.", "topic_settings.")):
        first, *rest = name.strip().split(".", 1)
    else:
        first, *rest = name.strip().split(".")
    for part in reversed(rest):
        value = {part: value}
    return {first: value}
