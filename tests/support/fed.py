"""A stand-in for the New York Fed's API, on loopback."""

import json
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread


def rates(*days_and_values):
    """Newest first, as the API has them."""
    rows = [{"effectiveDate": day, "type": "SOFR", "percentRate": value} for day, value in days_and_values]
    return {"body": json.dumps({"refRates": rows[::-1]}).encode()}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        answers = self.server.answers
        self.server.paths.append(self.path)
        answer = answers.pop(0) if answers[1:] else answers[0]
        with suppress(OSError):
            time.sleep(answer.get("delay", 0))
            self.send_response(answer.get("status", 200))
            for name, value in answer.get("headers", {}).items():
                self.send_header(name, value)
            self.end_headers()
            for _ in range(answer.get("drips", 0)):
                self.wfile.write(b" ")
                time.sleep(0.05)
            self.wfile.write(answer.get("body", b""))

    def log_message(self, *_):
        pass


@contextmanager
def fed_server(*answers):
    """Gives the answers in turn, and the last for ever."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answers, server.paths, server.url = list(answers), [], f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
