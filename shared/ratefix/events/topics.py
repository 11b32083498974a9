"""Topic names."""

TICKS = "ratefix.futures.ticks"
REPO_TRADES = "ratefix.repo.trades"
RATES = "ratefix.rates"
COMMANDS = "ratefix.commands"
JOURNAL = "ratefix.journal"
FIXINGS = "ratefix.fixings"
NOTICES = "ratefix.notices"
WORKINGS = "ratefix.workings"
SETTINGS = "ratefix.settings"
STATUS = "ratefix.status"
INTRADAY = "ratefix.intraday"
INDICATIVE = "ratefix.indicative"
REJECTS = "ratefix.rejects"

# The topics in which time must pass, with the service that reads each.
TIMED_INPUTS = {TICKS: "futures", REPO_TRADES: "repo", RATES: "reference"}


def state_topic(service: str) -> str:
    return f"ratefix.state.{service}"
