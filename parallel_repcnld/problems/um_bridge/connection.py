"""An HTTP connection that is kept between requests, which the `umbridge` client cannot do.

UM-Bridge's C++ servers give each connection one of a few threads until it closes. A rank that kept
its own while it waited for another rank could be keeping that one out. So an idle connection is
closed soon: after a share of the time for which it has been in use.
"""

import ipaddress
import os
import socket
import struct
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import ProtocolError

IDLE_SHARE = 0.5
LEAST_IDLE_SECONDS, MOST_IDLE_SECONDS = 0.05, 1.0
# A machine that is gone sends no refusal. It is given up after 30 s, or in mid-solve after 90 s.
TCP_OPTIONS = {"NODELAY": 1, "SYNCNT": 4, "KEEPIDLE": 30, "KEEPINTVL": 10, "KEEPCNT": 6}
SOCKET_OPTIONS = [
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    # Closing then frees the port at once, and not a minute later.
    (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)),
    *(
        (socket.IPPROTO_TCP, getattr(socket, f"TCP_{name}"), value)
        for name, value in TCP_OPTIONS.items()
        if hasattr(socket, f"TCP_{name}")
    ),
]
TRY_LATER_STATUSES = (429, 502, 503, 504)


class Connection:
    def __init__(self, url: str) -> None:
        _bypass_proxy_if_local(url)
        self._url, self._session, adapter = url, requests.Session(), HTTPAdapter()
        adapter.init_poolmanager(1, 1, socket_options=SOCKET_OPTIONS)
        self._session.mount(f"{urlsplit(url).scheme}://", adapter)
        self._lock, self._is_wanted_again = threading.Lock(), threading.Event()
        self._socket: socket.socket | None = None
        self._in_use_since = 0.0
        self.software: str | None = None  # what the server calls itself, once it has answered

    def send(self, path: str, body: dict[str, Any] | None = None) -> Future[str]:
        """In a daemon thread, as an executor's would keep the process from ending if it hangs."""
        answer: Future[str] = Future()
        with self._lock:
            self._is_wanted_again.set()
            self._is_wanted_again = threading.Event()
        arguments = path, body, answer, self._is_wanted_again
        threading.Thread(target=self._exchange, args=arguments, daemon=True).start()
        return answer

    def may_pass(self, error: BaseException) -> bool:
        """Whether to ask again. An address that has never taken a connection is just wrong."""
        if not isinstance(error, requests.RequestException):
            return False
        return self.software is not None or isinstance(error.args[0], ProtocolError)

    def _exchange(
        self, path: str, body: Any, answer: Future[str], is_wanted_again: threading.Event
    ) -> None:
        try:
            method = "GET" if body is None else "POST"
            response = self._session.request(method, f"{self._url}/{path}", json=body, stream=True)
            self.software, link = response.headers.get("Server", ""), response.raw.connection
            idle_seconds = self._note_answer(link.sock if link else None)
            text = response.content.decode(errors="replace")
        except Exception as error:
            answer.set_exception(error)
            return
        if response.status_code in TRY_LATER_STATUSES:
            status = f"it answered {response.status_code} {response.reason}"
            answer.set_exception(requests.HTTPError(status))
        else:
            answer.set_result(text)
        if link and not is_wanted_again.wait(idle_seconds):
            with self._lock:
                if not is_wanted_again.is_set():
                    link.close()

    def _note_answer(self, used: socket.socket | None) -> float:
        """Between an answer's head and its body. Returns how long the connection may then idle."""
        if used is not self._socket:
            self._socket, self._in_use_since = used, time.monotonic()
        if used is not None:
            # A C++ server holds the body back until the head is acknowledged, which takes 40 ms.
            with suppress(AttributeError, OSError):
                used.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        earned = IDLE_SHARE * (time.monotonic() - self._in_use_since)
        return min(max(earned, LEAST_IDLE_SECONDS), MOST_IDLE_SECONDS)


def _bypass_proxy_if_local(url: str) -> None:
    """A cluster's http_proxy would get even the requests for this machine, and cannot reach it."""
    host = urlsplit(url).hostname or ""
    try:
        is_local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_local = host == "localhost"
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if is_local and listed != "*" and host not in listed.split(","):
        os.environ["no_proxy"] = f"{listed},{host}".lstrip(",")
