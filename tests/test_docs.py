"""The manual has to name everything that the code has."""

import re
from pathlib import Path
from typing import get_args

from ratefix.conventions import Conventions, Correction, RepoCheck, TermCheck
from ratefix.family.shortfalls import AWAITED, TOO_SHORT
from ratefix.publication.publisher import UPSTREAM_LAGGING
from ratefix.publication.restatement import Verdict
from ratefix.versions import CHANGES
from ratefix_services.monitoring.metrics import METRICS
from ratefix_services.settings import Settings, load_settings
from tests.support.deploy import ALERTS

ROOT = Path(__file__).parent.parent
SOURCE = "\n".join(
    path.read_text("utf-8") for top in ("shared", "services") for path in (ROOT / top).rglob("*.py")
)


def first_cells(page):
    return set(re.findall(r"^\| `([^`]+)` \|", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE))


def test_runbook_has_every_notice_and_alert_and_no_other():
    spelled_out = set(re.findall(r'Notice\(\s*"(\w+)"', SOURCE))
    alerts = {rule["alert"] for rule in ALERTS}
    assert first_cells("runbook.md") == alerts | spelled_out | {each.value for each in Verdict} | {
        AWAITED,
        TOO_SHORT,
        UPSTREAM_LAGGING,
        "shifted",
    }


def test_operations_lists_every_metric():
    assert {name for name in first_cells("operations.md") if "_" in name} == {
        metric.name for metric in METRICS
    }


def field_names(model):
    for name, field in model.model_fields.items():
        yield name
        yield from field_names(field.annotation) if hasattr(field.annotation, "model_fields") else ()


def test_every_check_and_correction_is_explained():
    assert first_cells("checks.md") == {*get_args(TermCheck), *get_args(RepoCheck)}
    assert first_cells("upgrades.md") == {*get_args(Correction), *CHANGES}


def test_the_docs_name_every_setting():
    named = set(
        re.findall(
            r"\w+",
            " ".join(
                re.findall(
                    r"`([^`\n]+)`",
                    "".join(
                        (ROOT / "docs" / page).read_text("utf-8") for page in ("settings.md", "checks.md")
                    ),
                )
            ),
        )
    )
    assert {*field_names(Settings), *field_names(Conventions)} <= named


def test_every_toml_example_loads_and_every_link_leads_somewhere(tmp_path):
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        text = page.read_text("utf-8")
        for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
            (tmp_path / "example.toml").write_text(example)
            assert load_settings(tmp_path / "example.toml") != Settings()
        for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.+)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
                assert anchor in [each.lower().replace(" ", "-") for each in headings], (page.name, anchor)
