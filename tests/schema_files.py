"""Writes schemas/*.schema.json from the record types. Run it with `make schemas`."""

import json
from pathlib import Path

import msgspec

from ratefix.events import commands, inputs, journal, outputs
from ratefix.machine.store import Stored

FOLDER = Path(__file__).parent.parent / "schemas"
DECIMAL_TEXT = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"

INPUTS = {
    "trade": inputs.Trade,
    "bust": inputs.Bust,
    "quote": inputs.Quote,
    "repo": inputs.RepoTrade,
    "repo-cancel": inputs.RepoCancel,
    "settlement": inputs.Settlement,
    "rate": inputs.Rate,
    "command": commands.Command,
    "heartbeat": inputs.Heartbeat,
    "clock": inputs.Clock,
    "replay": inputs.Replay,
}
WRITTEN = {
    "journal-progress": journal.Progress,
    "journal-interval": journal.IntervalSummary,
    "journal-repo": journal.RepoSummary,
    "journal-settlement": journal.SettlementEntry,
    "journal-rate": journal.RateEntry,
    "journal-command": journal.CommandEntry,
    "journal-replay": journal.ReplayEntry,
    "fixing": outputs.Fixing,
    "notice": outputs.Notice,
    "settings": outputs.SettingsRecord,
    "status": outputs.FixingStatus,
    "supplied": outputs.SuppliedValue,
    "workings": outputs.Workings,
    "futures-aggregate": outputs.FuturesAggregate,
    "repo-aggregate": outputs.RepoAggregate,
    "repo-part": outputs.RepoPart,
    "indicative": outputs.Indicative,
    "reject": outputs.Reject,
    "state": Stored,
}
# The fields that an earlier release did not write, or that are written only where they apply.
ADDED = {
    "fixing": ("signer", "signature"),
    "status": ("signer", "unlisted"),
    "notice": ("fixings",),
    "indicative": ("uncertainty_bp",),
    "settings": ("holidays", "skip_journal_offsets", "max_clock_lead_seconds"),
    "journal-progress": ("heard", "read_to"),
    "journal-repo": ("venue_days", "conflicts"),
    "journal-settlement": ("high", "low"),
}


def _number_or_text(field):
    """An input decimal may be written either way."""
    if "anyOf" in field:
        if not any(each.get("type") == "string" for each in field["anyOf"]):
            field["anyOf"] = [_number_or_text(each) for each in field["anyOf"]]
    elif field.get("type") in ("number", "integer") or field.get("format") == "decimal":
        field.pop("format", None)
        field |= {"type": [field["type"].replace("string", "number"), "string"], "pattern": DECIMAL_TEXT}
    return field


def schema_of(name):
    record_type = (INPUTS | WRITTEN)[name]
    definitions = msgspec.json.schema(record_type)["$defs"]
    schema = definitions.pop(record_type.__name__)
    if name in INPUTS:
        for field in schema["properties"].values():
            _number_or_text(field)
    else:
        schema["required"] = [field for field in schema["properties"] if field not in ADDED.get(name, ())]
    extra = {"$defs": definitions} if definitions else {}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, **extra}


if __name__ == "__main__":
    for each in INPUTS | WRITTEN:
        text = json.dumps(schema_of(each), indent=2, ensure_ascii=False)
        (FOLDER / f"{each}.schema.json").write_text(text + "\n", encoding="utf-8")
