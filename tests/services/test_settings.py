"""Mistakes in the settings, which must not leave a safeguard off in silence."""

import pytest

from ratefix_services.runtime.layout import topic_configs
from ratefix_services.settings import BadSettings, Settings, load_settings
from tests.support.pipeline import ratefix


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("OPERATOR_REQUIRED", "OPERATORS_REQUIRED"),
        ("CONVENTION__VERSION", "CONVENTIONS"),
        ("BOOTSRAP", "BOOTSTRAP"),
    ],
)
def test_a_misspelt_variable_is_an_error_that_gives_the_right_name(monkeypatch, wrong, right):
    monkeypatch.setenv(f"RATEFIX_{wrong}", "2")
    with pytest.raises(BadSettings, match=f"did you mean RATEFIX_{right}"):
        load_settings()


def test_a_variable_that_is_like_no_setting_is_a_warning(monkeypatch):
    monkeypatch.setenv("RATEFIX_KUBERNETES_HOST", "somewhere")
    done = ratefix("simulate", "--date", "2024-09-17", "--events", "1")
    assert (done.returncode, "RATEFIX_KUBERNETES_HOST" in done.stderr) == (0, True)


@pytest.mark.parametrize(
    "before",
    [
        "",
        "partitions = 2",
        '[kafka]\n"client.id" = "x"\n',
        "[conventions.repo]\nfilter_by = 'volume'",
        "[[conventions.changes]]\neffective = 2027-03-01\nrepo.filter_by = 'volume'\n",
        "[operators]\n",
    ],
)
def test_keygen_can_be_appended_after_any_table(tmp_path, before):
    path = tmp_path / "ratefix.toml"
    path.write_text(before)
    expected = load_settings(path).model_dump(exclude={"operators"})
    path.write_text(before + ratefix("operate", "keygen", "desk a", cwd=tmp_path).stdout)
    found = load_settings(path)
    assert (list(found.operators), found.model_dump(exclude={"operators"})) == (["desk a"], expected)


def test_a_table_of_topic_settings_must_name_a_topic():
    with pytest.raises(BadSettings, match="fixing"):
        topic_configs(Settings(topic_settings={"fixing": {"retention.ms": 1}}))
