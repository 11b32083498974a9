"""Moves a running system on to other settings."""

from ratefix_services.settings import Settings
from tests.support.records import OPERATORS


def upgraded(system, **settings):
    """Restarts every service from its saved state, by default under today's conventions."""
    system.settings = Settings(operators=OPERATORS, **settings)
    for task in (system.fixing_task, system.indicative_task, *system.upstream_tasks()):
        task.settings = system.settings
    return system.restart()
