"""Servers that the tests start on loopback."""

import random
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def module_process(*words):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-m", *map(str, words)], **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def static_server(folder, *, drop=0.0, ranges=True):
    """Serves files but no listings. A share of requests gets an error, half a body or silence."""
    rng, sent = random.Random(0), []

    class Handler(BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            path = folder / self.path.lstrip("/").partition("?")[0]
            fault = rng.choice(["503", "half", "silence"]) if rng.random() < drop else None
            if fault == "silence":
                return
            if fault == "503" or not path.is_file():
                self.send_error(503 if fault else 404)
                return
            body = path.read_bytes()
            asked = ranges and re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
            if asked:
                body = body[int(asked[1]) : int(asked[2]) + 1 if asked[2] else None]
            self.send_response(206 if asked else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                sent.append((self.path, len(body)))
                self.wfile.write(body[: len(body) // 2] if fault else body)

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", sent
        finally:
            server.shutdown()
