"""The board's page in Chromium, served from the state machines' own output."""

import json
import re
from decimal import Decimal

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from ratefix.events import topics
from tests.support.board import live_until_tuesday, served
from tests.support.browser import open_page
from tests.support.cluster import get
from tests.support.curves import MON, THU, TUE, WED, history, prices, settled
from tests.support.pipeline import System
from tests.support.records import command, rate, simulated
from tests.support.scenarios import TERM

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
TILE = '.tile[data-id="TERM-SOFR-3M"]'
_FITS = "(css) => [...document.querySelectorAll(css)].every((each) => each.scrollWidth <= each.clientWidth)"
# By address, something that shows once the view is drawn.
VIEWS = {
    "#/": "#day svg",
    "#/benchmark/TERM-SOFR-3M?range=1m": "#history circle.official",
    "#/fixing/TERM-SOFR-1M/2024-09-18": "#revisions",
    "#/fixing/RFR-EUR/2024-09-17": "#specials svg",
    "#/fixing/RFR-FI/2024-09-17": "#inputs",
    "#/fixing/SOFR-AVG-30D/2024-09-17": "#inputs",
    "#/date/2024-09-14": "#date",
    "#/search?q=week+lockout": "#family-fallbacks-arrears",
    "#/operations": "#rejects code",
    "#/fixing/LIBOR/2024-09-17": "text=there is no benchmark",
}


@pytest.fixture(scope="module")
def system():
    order = command("2024-09-18 06:00", "override", "TERM-SOFR-1M", "2024-09-18", reason=MARKUP, value="2.75")
    more = [order, rate("2024-09-17", "2.85", "TERM-SOFR-3M"), MARKUP.encode()]
    return System(intraday_seconds=1800).replay([*simulated("2024-09-16", 2, 600), *more])


@pytest.fixture(scope="module")
def site(system):
    with served(system) as site:
        yield site


def violations(page):
    found = Axe().run(page).response["violations"]
    return [(each["id"], [node["html"][:200] for node in each["nodes"][:3]]) for each in found]


def range_of(fixing):
    return f"±{fixing['detail']['uncertainty_bp']:.2f} bp"


def test_a_range_and_what_a_value_rests_on_stand_beside_it_in_every_view():
    day = settled(TUE, prices(TUE) | {"SR3M7": 96.5})
    next(record for record in day if record["symbol"] == "SR3M7").update(low=96.49, high=96.55)
    system = live_until_tuesday(*day).at(f"{WED} 09:00")
    term, derived = (system.fixing(name, WED) for name in ("TERM-SOFR-3M", "USDCFIFCTSA3M="))
    beside = {
        "#/": [
            (TILE, term),
            (f'#recent [data-id="{WED}"]', term),
            ('#derived [data-id="USDCFIFCTSA3M="]', derived),
        ],
        f"#/date/{WED}": [('[data-id="USDCFIFCTSA3M="]', derived)],
        "#/benchmark/USDCFIFCTSA3M%3D": [(f'#recent [data-id="{WED}"]', derived), (".readout", derived)],
        f"#/fixing/USDCFIFCTSA3M%3D/{WED}": [("#summary", derived), ("#revisions", derived)],
        f"#/fixing/TERM-SOFR-3M/{WED}": [("#summary", term)],
    }
    with served(system) as site, open_page(site.url, 360) as page:
        for address, places in beside.items():
            page.goto(f"{site.url}/{address}")
            for selector, fixing in places:
                expect(page.locator(selector)).to_contain_text(range_of(fixing))
                if fixing is derived:
                    expect(page.locator(selector)).to_contain_text("rests on an estimate")
            assert violations(page) == [], address
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
        expect(page.locator('#settlements [data-id="SR3M7"]')).to_contain_text("96.51+1.00 bp")
        assert page.problems == []


def test_an_indicative_rate_has_its_range():
    system = live_until_tuesday(*settled(TUE, prices(TUE))).at(f"{TUE} 20:00")
    latest = system.records(topics.INDICATIVE)[-1]
    figures = f"{latest['rates']['TERM-SOFR-3M']}% ±{latest['uncertainty_bp']['TERM-SOFR-3M']:.2f} bp"
    with served(system) as site, open_page(site.url) as page:
        expect(page.locator(TILE)).to_contain_text(f"indicative for {WED}: {figures}")
        expect(page.locator("#day")).to_contain_text(f"3M {figures}")


def test_a_held_fixing_shows_on_its_tile_and_leads_to_its_workings_and_back():
    system = live_until_tuesday(*settled(TUE, prices(TUE, SR3Z6=-1.8)))
    with served(system) as site, open_page(site.url) as page:
        tile, state, last = page.locator(TILE), page.locator("#state"), system.fixing("TERM-SOFR-3M", TUE)
        expect(tile.locator(".figure")).to_have_text(f"{last['value']}%")
        expect(page.locator("#state.good")).to_have_text("live")
        expect(page.locator("#clock")).to_contain_text(f"Next: Term SOFR at {WED} 10:00 UTC")

        system.at(f"{WED} 06:05")
        site.catch_up()
        expect(tile.locator(".figure")).to_have_text("Held")
        expect(tile).to_contain_text(f"for {WED} 65 min late")
        expect(page.locator("#state.error")).to_have_text("4 held")
        expect(page.locator("#clock")).to_contain_text(f"Market time {WED} 11:05 UTC")
        expect(page.locator("#meetings")).to_contain_text("FAILED A CHECK")
        assert violations(page) == []

        tile.get_by_role("link", name="Held").click()
        expect(page.locator("h1")).to_have_text(f"3-month Term SOFR for {WED}")
        expect(page.locator("h1")).to_be_focused()
        assert page.url.endswith(f"#/fixing/TERM-SOFR-3M/{WED}")
        expect(page.locator('#checks [data-id="residual"]')).to_contain_text(
            "SR3Z6 is 130.9 bp off the curve"
        )
        expect(page.locator('#inputs [data-id="SR3Z6"]')).to_contain_text("-130.86")
        assert violations(page) == []
        page.go_back()
        expect(tile.locator(".figure")).to_have_text("Held")

        system.send(command(f"{WED} 06:05", "exclude", TERM, WED, input="SR3Z6")).at(f"{WED} 06:08")
        site.catch_up()
        expect(tile.locator(".figure")).to_have_text(f"{system.fixing('TERM-SOFR-3M', WED)['value']}%")
        expect(state).to_have_text("live")
        assert page.problems == []


@pytest.mark.parametrize(
    ("tuesday", "mark"),
    [(settled(TUE, prices(TUE, SR3Z6=-1.8)), "marked: may be wrong"), ([], "fallback: prior inputs")],
)
def test_a_doubtful_value_says_so_on_its_tile_and_so_does_what_is_made_from_it(tuesday, mark):
    records = [*history(THU), *settled(MON, prices(MON)), *tuesday]
    system = (
        System(intraday_seconds=0).replay(records) if tuesday else live_until_tuesday().at(f"{WED} 09:00")
    )
    with served(system) as site, open_page(site.url) as page:
        expect(page.locator(TILE)).to_contain_text(f"for {WED}")
        expect(page.locator(TILE)).to_contain_text(mark)
        derived = page.locator('#derived [data-id="USDCFIFCTSA3M="]')
        expect(derived).to_contain_text(mark if tuesday else "rests on a fallback")


def test_the_badge_is_not_green_while_a_family_has_no_input_and_an_approval_is_marked():
    system = live_until_tuesday(*settled(TUE, prices(TUE, SR3Z6=-1.8)), expected_families=["repo-gbp"])
    system.at(f"{WED} 05:30").send(command(f"{WED} 05:30", "approve", TERM, WED)).at(f"{WED} 05:33")
    with served(system) as site, open_page(site.url) as page:
        expect(page.locator(TILE)).to_contain_text("approved: failed a check")
        expect(page.locator("#state.warning")).to_have_text("live, with input missing")
        expect(page.locator("#alerts")).to_contain_text("Sterling RepoFunds Rate")


def test_a_chart_gives_exact_figures_by_keyboard_and_by_touch(site, system):
    fixings = system.fixings("TERM-SOFR-3M")
    first, last = (f"{fixing['value']}% {range_of(fixing)}" for fixing in fixings)
    gap = f"{(Decimal(fixings[0]['value']) - Decimal('2.85')) * 100:.3f}"
    with open_page(site.url, 390, 800, has_touch=True) as page:
        page.locator(TILE).get_by_role("link", name="3-month Term SOFR").tap()
        expect(page.locator("h1")).to_have_text("3-month Term SOFR")
        plot, readout = page.get_by_role("slider"), page.locator(".readout")
        expect(readout).to_have_text(f"2024-09-18: {last}")
        plot.press("ArrowLeft")
        expect(readout).to_have_text(f"2024-09-17: {first} (official 2.85%, gap {gap} bp)")
        expect(page.locator('#recent [data-id="2024-09-17"]')).to_contain_text(f"2.85%{gap} bp")
        # New data leaves the focus and the cursor where they were.
        page.evaluate("import('./api.js').then((api) => api.changed())")
        page.wait_for_event("requestfinished", lambda request: "fixings/TERM" in request.url)
        expect(plot).to_be_focused()
        expect(plot).to_have_attribute("aria-valuetext", re.compile("^2024-09-17"))
        plot.tap(position={"x": 320, "y": 100})
        expect(readout).to_have_text(f"2024-09-18: {last}")


def test_a_range_a_search_and_a_date_each_have_an_address_that_back_leaves(site, system):
    days = [each["date"] for each in system.fixings("SOFR-AVG-30D")]
    with open_page(site.url) as page:
        page.locator('#derived [data-id="SOFR-AVG-30D"] a').first.click()
        expect(page.locator("#recent tbody tr")).to_have_count(len(days))
        page.get_by_role("link", name="1 month").click()
        expect(page.locator("#recent tbody tr")).to_have_count(sum(day >= "2024-08-18" for day in days))
        page.locator("#search").press_sequentially("week lockout simple adjusted")
        expect(page.locator("tr[data-id]")).to_have_count(2)
        page.reload()
        expect(page.locator("tr[data-id]")).to_have_count(2)
        expect(page.locator("#search")).to_have_value("week lockout simple adjusted")
        page.go_back()
        expect(page.locator("#history [aria-current]")).to_have_text("1 month")
        page.get_by_role("link", name="By date").click()
        page.get_by_label("Date").fill("2024-09-17")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("h1")).to_have_text("Fixings for 2024-09-17")
        expect(page.locator("tr[data-id]")).to_have_count(len(system.fixings(day="2024-09-17")))
        assert page.problems == []


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (360, "dark")])
def test_every_view_is_accessible_fits_its_screen_and_keeps_markup_as_text(site, width, scheme):
    with open_page(site.url, width, color_scheme=scheme) as page:
        for address, drawn in VIEWS.items():
            page.goto(f"{site.url}/{address}")
            expect(page.locator(drawn).first).to_be_visible()
            expect(page.locator("#state")).to_have_text("replay")
            assert violations(page) == [], address
            assert page.evaluate("document.documentElement.scrollWidth") <= width, address
            assert page.locator("main img, main b").count() == 0
            assert not re.search(r"NaN|null|undefined|\[object", page.locator("main").inner_text()), address
            assert page.evaluate(_FITS, "#meetings .scroll"), address
            if address.endswith(("operations", "1M/2024-09-18")):
                expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.problems == []


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("latest?onyl=TERM-*", "did you mean `only`?"),
        ("fixings/RFR-DE?LIMIT=1", "did you mean `limit`?"),
        ("fixings/RFR-DE?form=2024-09-17", "did you mean `format` or `from`?"),
        ("fixings/RFR-DE?limit=1&limit=2", "`limit` is given twice"),
        ("stream?olny=RFR-DE", "is no parameter"),
    ],
)
def test_the_api_refuses_a_parameter_that_is_misspelt_or_given_twice(site, path, cause):
    status, body = get(f"{site.url}/api/v1/{path}")
    assert (status, cause in body) == (400, True)


@pytest.mark.parametrize("path", ["latest", "fixings/RFR-DE", "meetings"])
@pytest.mark.parametrize("query", ["_=17", "t=17", "ts=17", "v=2&v=3", "nocache", "timestamp=17", "cb=1"])
def test_a_cache_buster_changes_no_answer(site, path, query):
    plain = get(f"{site.url}/api/v1/{path}")
    assert plain[0] == 200
    assert get(f"{site.url}/api/v1/{path}?{query}") == plain


def test_an_unknown_path_of_the_api_is_answered_in_json(site):
    status, body = get(f"{site.url}/api/v1/fixings/RFR-DE/2024-09-17/sums")
    assert (status, list(json.loads(body))) == (404, ["error"])
