"""What one family has published lately."""

from datetime import date

from msgspec import Struct

from ratefix.events.outputs import Status
from ratefix.machine.store import Store

FALLBACK_STATUSES = ("prior_inputs", "shifted", "carried")


class Published(Struct, array_like=True, gc=False):
    """`streak` counts the days running, up to this one, whose status is a fallback."""

    day: date
    value: str
    status: Status
    revision: int
    streak: int


class Page(Struct):
    """One publication day: its fixings by `benchmark|date`, and the notices that it has raised."""

    fixings: dict[str, Published] = {}
    said: list[str] = []


class Account(Struct, array_like=True, gc=False):
    """A benchmark's fixing of the latest date."""

    latest: Published


class Ledger:
    def __init__(self, store: Store, family: str) -> None:
        self.pages = store.table(f"{family}/pages", Page)
        self.accounts = store.table(f"{family}/accounts", Account)
        self._by_key = {key: entry for page in self.pages.values() for key, entry in page.fixings.items()}

    def page(self, day: date) -> Page:
        """To be changed in place."""
        page = self.pages[str(day)] = self.pages.get(str(day)) or Page()
        return page

    def find(self, key: str) -> Published | None:
        return self._by_key.get(key)

    def before(self, benchmark: str, day: date) -> Published | None:
        """The last fixing before `day`, of a benchmark that is dated by its publication day."""
        account = self.accounts.get(benchmark)
        if account is None or account.latest.day < day:
            return account.latest if account else None
        earlier = (
            self.find(f"{benchmark}|{each}") for each in sorted(self.pages, reverse=True) if each < str(day)
        )
        return next(filter(None, earlier), None)

    def enter(self, page: Page, benchmark: str, key: str, entry: Published) -> None:
        page.fixings[key] = self._by_key[key] = entry
        account = self.accounts.rows.get(benchmark)
        self.accounts[benchmark] = Account(
            account.latest if account and account.latest.day > entry.day else entry
        )

    def forget(self, before: date) -> None:
        for day in [day for day in self.pages if day < str(before)]:
            for key in self.pages.pop(day).fixings:
                self._by_key.pop(key, None)
