"""A private nginx: unprivileged, on loopback, with all its files in a temporary prefix."""

from __future__ import annotations

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from forecast.errors import InputError

_NOBODY = 65534
_PATIENCE = 120.0
_LOG = "notices.log"


def find_nginx() -> str | None:
    return shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin:/usr/local/sbin:/usr/local/nginx/sbin")


class Edge:
    """It holds its port from the start, so `url` is known before nginx.conf is written to `prefix`."""

    def __init__(self) -> None:
        program = find_nginx()
        if program is None or os.name != "posix":
            raise InputError("The testbed needs nginx, on Linux or macOS. Install it: apt-get install nginx-light.")
        self.prefix = Path(tempfile.mkdtemp(prefix="forecast-edge-"))
        self._command = [program, "-p", f"{self.prefix}/", "-c", "nginx.conf"]
        self._command += ["-g", f"daemon off; error_log {_LOG} notice;"]
        self._socket = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.prefix, ignore_errors=True)

    def start(self) -> None:
        with (self.prefix / _LOG).open("ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._setup())
        self.wait_until(lambda: "start worker process " in self._notices())

    def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE)
            self._process.kill()
            self._process = None
        self._socket.close()

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            ended = self._process is None or self._process.poll() is not None
            if ended or "[emerg]" in self._notices() or time.monotonic() > deadline:
                raise InputError(f"nginx does not run as it should. Check its installation: {self._notices()[-600:]}")
            time.sleep(0.005)

    def _notices(self) -> str:
        return (self.prefix / _LOG).read_text(errors="replace")

    def _setup(self) -> dict[str, Any]:
        """nginx takes over the sockets that the variable NGINX names, as it does when its binary is upgraded."""
        number = self._socket.fileno()
        setup = {"stdin": subprocess.DEVNULL, "pass_fds": [number], "env": {"NGINX": f"{number};"}, "cwd": self.prefix}
        if os.geteuid() != 0:
            return setup
        for path in (self.prefix, *self.prefix.iterdir()):
            os.chown(path, _NOBODY, _NOBODY, follow_symlinks=False)
        return setup | {"user": _NOBODY, "group": _NOBODY, "extra_groups": []}
