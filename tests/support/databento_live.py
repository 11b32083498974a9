"""A loopback server that speaks Databento's live protocol, for the official client to talk to."""

import socket
from contextlib import contextmanager, suppress
from hashlib import sha256
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Condition, Thread

import databento_dbn as dbn

from ratefix.timestamps import format_instant
from tests.support.files import instrument_id

KEY = "db-Qx7Lm2Vw9Zk4Hj6Tn8Bc3Fg5RpYsW"


def mapping(symbol, instrument=None):
    parent, undefined = f"{symbol[:3]}.FUT", dbn.UNDEF_TIMESTAMP
    names = (dbn.SType.PARENT, parent, dbn.SType.RAW_SYMBOL, symbol)
    return dbn.SymbolMappingMsg(1, instrument or instrument_id(symbol), 1, *names, undefined, undefined)


def heartbeat(instant):
    return dbn.SystemMsg(instant, "Heartbeat", dbn.SystemCode.HEARTBEAT)


def replay_completed(instant):
    return dbn.SystemMsg(instant, "Finished mbp-1 replay", dbn.SystemCode.REPLAY_COMPLETED)


class _Session(StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            if self._log_in():
                self._stream(self._subscribe())

    def _fields(self):
        if not (line := self.rfile.readline().decode()):
            raise ConnectionResetError
        return dict(each.split("=", 1) for each in line.strip().split("|"))

    def _log_in(self):
        challenge = f"challenge{self.client_address[1]}"
        self.wfile.write(f"lsg_version=0.0.0\ncram={challenge}\n".encode())
        login = self._fields()
        self.server.logins.append(login)
        if login["auth"] != f"{sha256(f'{challenge}|{KEY}'.encode()).hexdigest()}-{KEY[-5:]}":
            # Quoting the login puts the end of the client's key into an error text.
            self.wfile.write(f"success=0|error=Authentication failed for {login['auth']}\n".encode())
            return False
        self.wfile.write(f"success=1|session_id={len(self.server.logins)}\n".encode())
        return True

    def _subscribe(self):
        subscription = self._fields()
        assert "start_session" in self._fields()
        self.server.subscriptions.append(subscription)
        return int(subscription["start"])

    def _send(self, messages):
        self.wfile.write(b"".join(map(bytes, messages)))

    def _stream(self, start):
        server = self.server
        self.wfile.write(dbn.Metadata("GLBX.MDP3", start, None, dbn.SType.INSTRUMENT_ID, None).encode())
        if 0 < start < server.oldest:
            text = f"Invalid start time. Must be {format_instant(server.oldest)} or later, or 0"
            self._send([dbn.ErrorMsg(server.now, text, code=dbn.ErrorCode.INVALID_SUBSCRIPTION)])
            return
        with server.changed:
            past, now = list(server.messages), server.now
            server.streams.append(self.connection)
        start, sent = max(start, server.oldest), len(past)
        replayed = (
            each
            for each in past
            if isinstance(each, dbn.SymbolMappingMsg)
            or (isinstance(each, dbn.MBP1Msg) and each.ts_event >= start)
        )
        acknowledged = dbn.SystemMsg(now, "Subscription succeeded", dbn.SystemCode.SUBSCRIPTION_ACK)
        # The heartbeat is ahead of the replay that follows it, and must not be believed.
        self._send([acknowledged, heartbeat(now), *replayed, replay_completed(now)])
        while self.connection in server.streams:
            with server.changed:
                if sent == len(server.messages):
                    server.changed.wait(1)
                news, sent = server.messages[sent:], len(server.messages)
            self._send(news or [heartbeat(server.now)])


class LiveServer(ThreadingTCPServer):
    """Its time is that of the last message published. It replays nothing from before `oldest`."""

    daemon_threads = True

    def __init__(self, oldest):
        super().__init__(("127.0.0.1", 0), _Session)
        self.port, self.oldest, self.now = self.server_address[1], oldest, oldest
        self.messages, self.logins, self.subscriptions, self.streams = [], [], [], []
        self.changed = Condition()
        self.flags = ("--feed-host", "127.0.0.1", "--feed-port", str(self.port))

    def publish(self, *messages):
        with self.changed:
            self.messages += messages
            self.now = max(self.now, *(each.ts_index for each in messages))
            self.changed.notify_all()

    def drop_connections(self):
        with self.changed:
            while self.streams:
                with suppress(OSError):
                    self.streams.pop().shutdown(socket.SHUT_RDWR)


@contextmanager
def live_server(oldest=0):
    with LiveServer(oldest) as server:
        Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.drop_connections()
            server.shutdown()
