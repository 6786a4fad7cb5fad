"""Run `monitor.py` against a local mock of Prometheus, in a new process per poll."""

import json
import math
import random
import subprocess
import sys
import tempfile
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit


def march(moment: str) -> int:
    return int(datetime.fromisoformat(f"2026-03-{moment}Z").timestamp())


OUTAGE = range(march("10 13:00"), march("10 15:00"))
NO_SCRAPES = range(march("11 04:00"), march("11 06:00"))
# The monitor starts, stops in the middle of the outage, and is back two days later.
POLLS = [march("09 00:00"), march("10 14:00"), march("12 14:00")]


def requests(t: int) -> float:
    usual = 400 - 300 * math.cos(2 * math.pi * t / 86_400)
    return random.Random(t).gauss(usual, 10) - 250 * (t in OUTAGE)


class RangeQuery(BaseHTTPRequestHandler):
    """Answer any query with the requests, in the form of Prometheus."""

    def do_GET(self) -> None:
        asked = dict(parse_qsl(urlsplit(self.path).query))
        times = range(int(asked["start"]), int(asked["end"]) + 1, int(asked["step"]))
        values = [[t, str(requests(t))] for t in times if t not in NO_SCRAPES]
        data = {"resultType": "matrix", "result": [{"metric": {}, "values": values}]}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"status": "success", "data": data}).encode())

    def log_message(self, *_: object) -> None:
        pass


def main() -> None:
    server = HTTPServer(("127.0.0.1", 0), RangeQuery)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}"
    command = [sys.executable, Path(__file__).with_name("monitor.py"), url, "requests"]
    with server, tempfile.TemporaryDirectory() as folder:
        for now in POLLS:
            options = ["--folder", folder, "--at", str(now)]
            printed = subprocess.check_output([*command, *options], text=True)
            print(f"-- a new process\n{printed}", end="")
        server.shutdown()


if __name__ == "__main__":
    main()
