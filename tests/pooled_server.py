"""A UM-Bridge server on 127.0.0.1 that works as the load balancer does: each connection has one of
a few threads until it closes, and the others wait, /Info too. Its model is the identity on R²."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

ANSWERS = {
    "/Info": {"protocolVersion": 1.0, "models": ["forward"]},
    "/ModelInfo": {"support": {"Evaluate": True}},
    "/InputSizes": {"inputSizes": [2]},
    "/OutputSizes": {"outputSizes": [2]},
}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "hold":
            self.server.held.release()
            self.server.gate.wait(60)
        self.close_connection |= fault in ("hang up", "cut short")
        if fault != "hang up":
            answer = ANSWERS.get(self.path) or {"output": json.loads(request)["input"]}
            body = b"" if fault == "busy" else json.dumps(answer).encode()
            self.send_response_only(503 if fault == "busy" else 200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[:5] if fault == "cut short" else body)

    do_POST = do_GET


class PooledServer(HTTPServer):
    """Each request takes the first of `faults`. One that is to "hold" waits for `gate`."""

    request_queue_size = 64

    def __init__(self, threads, port=0):
        super().__init__(("127.0.0.1", port), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults, self.connections = [], []
        self.gate, self.held = threading.Event(), threading.Semaphore(0)
        self._pool = ThreadPoolExecutor(threads)
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def process_request(self, connection, address):
        def serve():
            with connection, suppress(OSError):
                self.finish_request(connection, address)

        self.connections.append(connection)
        self._pool.submit(serve)

    def server_close(self):
        self.shutdown()
        super().server_close()
        self.gate.set()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self._pool.shutdown()
