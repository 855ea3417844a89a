"""Servers and clients on loopback, and plans written by hand."""

import http.client
import json
import shutil
import signal
import socket
import subprocess
from collections import Counter
from contextlib import closing

from forecast.deploy.testbed.edge import Edge
from forecast.deploy.testbed.origin import LoopbackServer, QuietHandler

FRESH = {"Cache-Control": "max-age=86400"}
AWKWARD = [
    '/q"uote',
    "/it's",
    "/semi;colon",
    "/$host/${request_uri}/$1$",
    "/{brace}",
    "/~tilde",
    "/back\\slash\\n\\",
    '/x"; } map $a $b { "',
    "/new\nline\r\nHost: elsewhere",
    "/café/日本",
    "/ÉTÉ",
    "/éTé",
    "/hash#tag",
    "/percent%41%2f?a=1&b=%zz",
    "//double/slash",
    "/a(b)*[c]+|^",
    "/Case",
    "/case",
    "/" + "long" * 700,
    "default",
    "~regex",
    "=1+1",
]


def echo(handler, attempt):
    handler.reply(200, handler.target.encode("latin-1"), FRESH)


class Scripted(LoopbackServer):
    """Records requests, and answers with `script(handler, number of this try)`: by default, with the target."""

    def __init__(self, script=echo):
        super().__init__(_Handler)
        self.script, self.targets, self.headers, self.tries = script, [], [], Counter()


class _Handler(QuietHandler):
    def do_GET(self):
        self.target = self.raw_requestline.decode("latin-1").split(" ")[1]  # `path` loses a second leading slash
        self.server.targets.append(self.target)
        self.server.headers.append(self.headers)
        self.server.tries[self.target] += 1
        self.server.script(self, self.server.tries[self.target])

    def parse_request(self):
        line = self.raw_requestline
        self.raw_requestline = line.decode("ascii", "ignore").encode()  # some bytes of UTF-8 would pass for spaces
        parsed = super().parse_request()
        self.raw_requestline = line
        return parsed


class Nginx(Edge):
    """With the steps that an operator takes."""

    def check(self):
        return subprocess.run(
            [*self._command, "-t"], capture_output=True, text=True, errors="replace", timeout=120, **self._setup()
        )

    def reload(self):
        """Return once only the new configuration takes connections."""
        earlier = len(self._notices())
        self._process.send_signal(signal.SIGHUP)
        self.wait_until(lambda: "gracefully shutting down" in self._notices()[earlier:])


def refusing(running):
    """The URL of a port that is ours, and on which nothing listens."""
    held = running.enter_context(socket.socket())
    held.bind(("127.0.0.1", 0))
    return f"http://127.0.0.1:{held.getsockname()[1]}"


def get(edge, target, **headers):
    """Status, cache status and body. The target is sent as it is, byte for byte."""
    lines = [f"GET {target} HTTP/1.1", *(f"{key}: {value}" for key, value in ({"Host": "test"} | headers).items())]
    with socket.create_connection(("127.0.0.1", edge.port), timeout=120) as connection:
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        with closing(http.client.HTTPResponse(connection)) as response:
            response.begin()
            return response.status, response.getheader("X-Cache-Status"), response.read()


def install(folder, edge):
    shutil.copytree(folder, edge.prefix, dirs_exist_ok=True)
    edge.prefix.chmod(0o755)
    for file in edge.prefix.glob("*.conf"):
        file.chmod(0o644)


def write_plan(folder, caches, *, size=10, onward=None, kept=(), removed=(), local=(), capacity=10**7):
    """Format 1, spelled out. `caches` has each cache's items, and `onward` its [cache, is a peer] pairs."""
    contents = {
        name: {
            "capacity": capacity,
            "planned_capacity": capacity // 2,
            "onward": (onward or {}).get(name, []),
            "copies": [[item, size, "local" if item in local else "main", 1.0, item not in kept] for item in items],
            "removed": list(removed),
        }
        for name, items in caches.items()
    }
    folder.mkdir(exist_ok=True)
    (folder / "plan.json").write_text(
        json.dumps({"format": 1, "start": "", "end": "", "tuned": {}, "caches": contents})
    )
    return folder
