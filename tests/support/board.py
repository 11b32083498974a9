"""The board's read model, API and web server, fed from a `System` with no Faust and no broker."""

import asyncio
import json
import time
from collections import Counter
from contextlib import contextmanager
from threading import Thread

from aiohttp import web

from ratefix.events.codec import encode
from ratefix.rulebook import Rulebook
from ratefix_services.board import api
from ratefix_services.board.read_model import ReadModel
from ratefix_services.board.web import Site
from ratefix_services.monitoring.health import Health
from ratefix_services.runtime.layout import BOARD_TABLES
from tests.support.curves import MON, TUE, history, prices, settled
from tests.support.pipeline import System

ROUTES = {route.answer.__name__: route for route in api.ROUTES}


def call(model, name, **given):
    answer = ROUTES[name].answer(api.Call(model, Rulebook.build(), given))
    return answer if isinstance(answer, api.Csv) else json.loads(encode(answer))


def live_until_tuesday(*tuesday, **settings):
    system = System(intraday_seconds=0, **{"expected_families": ["term-sofr"]} | settings).at(f"{MON} 06:00")
    # One price differs from Tuesday's, or Tuesday's would look like Monday's file sent again.
    return system.send(*history(), *settled(MON, prices(MON, SR1U7=0.001)), *tuesday).at(f"{TUE} 08:00")


class FollowingModel(ReadModel):
    """Has all that a system has written, up to the last call of `catch_up`."""

    def __init__(self, system):
        super().__init__({name: {} for name in BOARD_TABLES.values()})
        self._system, self._read = system, Counter()
        self.catch_up()

    def catch_up(self):
        self._system.commit()
        for topic, table in BOARD_TABLES.items():
            for raw in self._system.raw[topic][self._read[topic] :]:
                self.put(table, self._read[topic], raw, time.time())
                self._read[topic] += 1


@contextmanager
def served(system):
    """Gives the site, with its `url` and a `catch_up` that is safe to call while it serves."""
    model, health, loop = FollowingModel(system), Health("board"), asyncio.new_event_loop()
    health.set_problem(None)
    site, app = Site(model, system.settings, health), web.Application()
    app.add_routes([web.get(path, handler) for path, handler in site.handlers().items()])
    runner, thread = web.AppRunner(app), Thread(target=loop.run_forever, daemon=True)

    def wait_for(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)

    async def catch_up():
        model.catch_up()

    thread.start()
    try:
        wait_for(runner.setup())
        wait_for(web.TCPSite(runner, "127.0.0.1", 0).start())
        site.restored, site.url = True, f"http://127.0.0.1:{runner.addresses[0][1]}"
        site.catch_up = lambda: wait_for(catch_up())
        yield site
    finally:
        site.closing = True
        wait_for(runner.cleanup())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
