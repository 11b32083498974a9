"""The versions of the built-in conventions."""

from datetime import date

import pytest

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.rulebook import Edition, Rulebook
from ratefix.versions import CHANGES, LATEST_VERSION, built_in
from tests.support.golden import RELEASES, rows


@pytest.mark.parametrize(("release", "version"), RELEASES.items())
def test_a_released_version_is_still_what_that_release_recorded(release, version):
    (settings,) = [row["value"] for row in rows(release, "odd-days") if row["topic"] == topics.SETTINGS]
    (edition,) = map(Edition.model_validate, settings["editions"])
    assert (edition.version, edition.rules) == (version, built_in(version))


def test_overrides_of_version_1_have_the_name_that_the_first_release_gave_them():
    overrides = {
        "version": 1,
        "term_sofr": {"jump_penalty": 50},
        "control": {"term_sofr": {"threshold_bp": 2}},
    }
    assert Rulebook.build(overrides).editions[0].version == "1+9693f0134d"


def test_a_version_can_begin_on_a_date_and_keeps_the_overrides_before_it(monkeypatch):
    monkeypatch.setitem(CHANGES, "next", {"repo": {"correction_days": 4}})
    change = {"effective": "2027-03-01", "version": "next"}
    rulebook = Rulebook.build({"repo": {"filter_by": "volume"}, "changes": [change]})
    before, after = (rulebook.edition(date(2027, 2, 28)), rulebook.edition(date(2027, 3, 1)))
    assert [each.version.partition("+")[0] for each in (before, after)] == [LATEST_VERSION, "next"]
    assert [(e.rules.repo.correction_days, e.rules.repo.filter_by) for e in (before, after)] == [
        (10, "volume"),
        (4, "volume"),
    ]


def test_an_unknown_version_is_refused():
    with pytest.raises(RatefixError, match="no version '99' of the conventions"):
        Rulebook.build({"version": 99})
