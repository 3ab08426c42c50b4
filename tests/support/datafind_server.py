"""A datafind server on this machine."""

import http.server
import json
import threading
from types import SimpleNamespace

import pytest


@pytest.fixture
def datafind(monkeypatch):
    """A server of this test's own, which has frames by site, and notes what it is asked."""
    asked, frames = [], {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(frames["H" if "/H/" in self.path else "L"]).encode())

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for credential in "SCITOKEN", "X509":
        monkeypatch.setenv(f"IGWN_AUTH_UTILS_FIND_{credential}", "no")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield SimpleNamespace(
            url=f"http://127.0.0.1:{server.server_port}", asked=asked, frames=frames
        )
        server.shutdown()
