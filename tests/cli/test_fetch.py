"""Fetching from a stand-in for GWOSC on the loopback interface."""

import http.server
import json
import os
import socket
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

import wavpsd
from cli_tools import recorded, white, write_gwosc

START = 1126259447
# Version 1 starts a second earlier, as GWOSC's does, and version 4 has no files of its own.
FILES = {
    1: (f"H-H1_LOSC_4_V1-{START - 1}-32.hdf5", START - 1),
    2: (f"H-H1_LOSC_4_V2-{START}-32.hdf5", START),
    3: (f"H-H1_GWOSC_4KHZ_R1-{START}-32.hdf5", START),
    4: (f"H-H1_GWOSC_O1_4KHZ_R1-{START}-32.hdf5", START),
}
STRAINS = {version: white(32, 4096, seed=version) for version in FILES}
# The gwosc package reads the server's address when it is imported, hence a new interpreter.
DRIVER = """
import json, sys, gwosc.api, cli_tools
assert gwosc.api.DEFAULT_URL.startswith("http://127.0.0.1:")
print(json.dumps([cli_tools.run("estimate", *words.split()) for words in sys.argv[1:]]))
"""

pytestmark = pytest.mark.slow


def run_against(port, folder, *command_lines):
    environment = os.environ | {
        "GWOSC_SERVER_URL": f"http://127.0.0.1:{port}",
        "no_proxy": "127.0.0.1",
        "GWPY_CACHE": "0",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, "-c", DRIVER, *command_lines]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture
def port(tmp_path):
    def page(*results):
        return json.dumps({"num_pages": 1, "next": None, "results": results}).encode()

    def event(version):
        name = {"shortName": f"GW150914-v{version}", "version": version, "catalog": f"C{version}"}
        return name | {"gps": 1126259462.4, "run": "O1", "detectors": ["H1"]}

    def site(root):
        events = "/api/v2/event-versions"
        pages = {
            "/api/v2/runs": page(),
            "/api/v2/runs/O1/strain-files": page({"hdf5_url": f"{root}/{FILES[4][0]}"}),
            events: page(event(3), event(2), event(1)),
            f"{events}/GW150914": json.dumps(event(3)).encode(),
        }
        for version, (name, start) in FILES.items():
            listing = {"gps_start": start, "duration": 32, "download_url": f"{root}/{name}"}
            home = f"{events}/GW150914-v{version}"
            pages[home] = json.dumps(event(version)).encode()
            pages[f"{home}/strain-files"] = page(listing) if version < 4 else page()
            path = write_gwosc(tmp_path / name, STRAINS[version], start, 4096)
            pages[f"/{name}"] = path.read_bytes()
        return pages

    class Archive(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = pages.get(urlsplit(self.path).path, b"")
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Archive) as server:
        pages = site(f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_an_event_or_a_range_is_fetched_and_what_is_absent_is_named(port, tmp_path):
    mistakes = {
        "--detector H1 --event GW000000": "GWOSC does not know the event 'GW000000'",
        "--detector H1 --event GW150914-v9": "GWOSC does not know the event 'GW150914-v9'",
        "--detector L1 --event GW150914-v2": "GW150914-v2 has no such file",
        "--detector H1 --event GW150914-v2 --sample-rate 16384": "holds H1 at 4096 Hz",
        "--detector V1 --event GW150914": f"GWOSC gave no V1 data from {START} to {START + 32}",
        "--detector H1 --event GW150914 --sample-rate 2048": "4096 Hz and 16384 Hz, not 2048",
        "--detector H1 --event GW150914 --start 5": "not both",
        "--detector H1 --start 5": "both --start and --end",
        "--event GW150914": "with --detector",
    }
    # The flags, the version that must be read, the seconds of it, and the event recorded.
    requests = [
        ("--event GW150914", 3, (0, 32), "GW150914-v3"),
        (f"--start {START + 4} --end {START + 20}", 3, (4, 20), None),
        *((f"--event GW150914-v{n}", n, (0, 32), f"GW150914-v{n}") for n in (1, 2, 4)),
    ]
    outcomes = run_against(
        port,
        tmp_path,
        *(f"--detector h1 {words} -o {i}.txt" for i, (words, *_) in enumerate(requests)),
        *(f"{words} -o never.txt" for words in mistakes),
    )
    refusals = outcomes[len(requests) :]
    for i, (_, version, (first, last), event) in enumerate(requests):
        (status, summary, message), (name, start) = outcomes[i], FILES[version]
        assert status == 0, message
        assert name in summary
        samples = STRAINS[version][first * 4096 : last * 4096]
        expected = wavpsd.estimate(samples, 4096).on_grid(1 / 16).values
        np.testing.assert_allclose(np.loadtxt(tmp_path / f"{i}.txt")[:, 1], expected, rtol=1e-9)
        metadata = recorded(tmp_path / f"{i}.txt")
        assert (metadata["source"], metadata["start"]) == (["GWOSC"], start + first)
        assert metadata["release"] == {
            "event": event,
            "catalog": event and f"C{version}",
            "urls": [f"http://127.0.0.1:{port}/{name}"],
        }
    for (status, _, message), cause in zip(refusals, mistakes.values(), strict=True):
        assert (status, message.count("\n")) == (1, 1)
        assert cause in message
    assert not (tmp_path / "never.txt").exists()


def test_offline(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcomes = run_against(
            closed.getsockname()[1],
            tmp_path,
            "--detector H1 --event GW150914 -o psd.txt",
            f"--detector H1 --start {START} --end {START + 32} -o psd.txt",
        )
    for status, _, message in outcomes:
        assert (status, message.count("\n")) == (1, 1)
        assert "cannot reach GWOSC" in message
        assert "offline" in message
    assert list(tmp_path.iterdir()) == []
