"""A webhook's receiver, and what the tests of all destinations share."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from processes import Service

SECRET = "whsec_" + "c2VjcmV0" * 4
OLD_SECRET = "whsec_" + "b2xkb25l" * 4


def serving(folder, bundle_file, destinations, *options, **variables):
    """A service with these destinations in its configuration file."""

    def toml(value):
        if not isinstance(value, dict):
            return json.dumps(value, default=str)
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"

    tables = (
        f"[destinations.{name}]\n" + "".join(f"{k} = {toml(v)}\n" for k, v in settings.items())
        for name, settings in destinations.items()
    )
    (config := folder / "tickwatch.toml").write_text("".join(tables))
    options = "--config", config, "--data-dir", folder, "--no-worker", *options
    return Service(*options, bundle_file, **variables)


def standing(service, name):
    return next(d for d in service.get("/v1/destinations")["destinations"] if d["name"] == name)


def change(alert):
    return alert["type"].rpartition(".")[2]


class Receiver(ThreadingHTTPServer):
    """`answer` gives the status for a path and an alert. Only what verifies is ever taken."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests = []
        self.answer = lambda path, alert: 204
        self.url = f"http://127.0.0.1:{self.server_port}"

    def webhook(self, path, **settings):
        url = f"{self.url}/{path}"
        return {"type": "webhook", "url": url, "secret": SECRET, "retry_seconds": 0.01} | settings

    def taken(self, path, stream=""):
        return [
            alert
            for where, status, alert, *_ in list(self.requests)
            if (where, status) == (f"/{path}", 204) and alert["data"]["stream"].startswith(stream)
        ]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        alert = Webhook(SECRET).verify(body, dict(self.headers))
        status = self.server.answer(self.path, alert)
        self.server.requests.append((self.path, status, alert, self.headers, body))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass
