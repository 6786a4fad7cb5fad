"""The fetchers, against a server of the test's own on the loopback interface."""

import gzip
import hashlib
import json
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from sktime_cpd import datasets
from sktime_cpd.datasets import _fetchers

SERIES, WINDOWS = "/data/real/cpu.csv", "/labels/combined_windows.json"
CSV = b"timestamp,value\n2014-04-10 16:00:00,1.5\n2014-04-10 16:05:00,9.0\n"
SPANS = {"real/cpu.csv": [["2014-04-10 16:05:00", "2014-04-10 17:00:00"]]}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200 if self.path in self.server.files else 404)
        self.end_headers()
        self.wfile.write(self.server.files.get(self.path, b""))

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked = {}, []
        server.options = {
            "mirror": f"http://127.0.0.1:{server.server_port}",
            "data_home": tmp_path / "cache",
        }
        Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def nab(server, tmp_path, monkeypatch):
    """Serve a benchmark of one series, and register its checksums."""
    server.files = {SERIES: CSV, WINDOWS: json.dumps(SPANS).encode()}
    lines = [
        f"nab{path} {hashlib.sha256(content).hexdigest()}"
        for path, content in server.files.items()
    ]
    (tmp_path / "checksums.txt").write_text("\n".join(lines))
    monkeypatch.setattr(_fetchers, "_CHECKSUMS", tmp_path / "checksums.txt")
    return server


def test_a_file_is_downloaded_once_and_again_if_the_cache_is_damaged(nab):
    X, y = datasets.fetch_nab("cpu", **nab.options)
    assert (X["value"].tolist(), y.tolist()) == ([1.5, 9.0], [0, 1])
    assert list(datasets.fetch_nab(**nab.options)) == ["cpu"]
    assert nab.asked == [SERIES, WINDOWS]
    next(nab.options["data_home"].rglob("cpu.csv")).write_bytes(CSV[:-9])
    assert datasets.fetch_nab("cpu", **nab.options)[0].equals(X)
    assert nab.asked == [SERIES, WINDOWS, SERIES]


def test_line_ends_and_the_windows_of_other_series_do_not_matter(nab):
    nab.files[SERIES] = CSV.replace(b"\n", b"\r\n")
    nab.files[WINDOWS] = json.dumps({"a/b.csv": []} | SPANS, indent=4).encode()
    assert datasets.fetch_nab("cpu", **nab.options)[1].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("path", "content"),
    [
        (SERIES, CSV.replace(b"9.0", b"9.1")),
        (WINDOWS, json.dumps({"real/cpu.csv": []}).encode()),
        (WINDOWS, b"<html>Sign in</html>"),
    ],
)
def test_other_content_is_refused_and_not_kept(nab, path, content):
    nab.files[path] = content
    with pytest.raises(ValueError, match=r"SHA256.*does not match"):
        datasets.fetch_nab("cpu", **nab.options)
    kept = [file for file in nab.options["data_home"].rglob("*") if file.is_file()]
    assert content not in [file.read_bytes() for file in kept]


def test_errors_name_the_remedy(nab):
    with pytest.raises(ValueError, match=r"one of cpu; got 'disk'.*load_nab"):
        datasets.fetch_nab("disk", **nab.options)
    assert not nab.asked
    del nab.files[SERIES]
    with pytest.raises(OSError, match=r"cpu\.csv.*404.*mirror.*load_nab"):
        datasets.fetch_nab("cpu", **nab.options)


@pytest.mark.parametrize(
    ("key", "folder", "count"),
    [
        ("nab", "data", 29),
        ("cloud", "data", 30),
        ("rtt", "dataset/real_trace_labelled", 25),
    ],
)
def test_the_checksums_are_those_of_the_public_data(
    server, data_folder, key, folder, count
):
    for file in (data_folder / key).rglob("*.csv.gz"):
        path = file.relative_to(data_folder / key).with_suffix("").as_posix()
        server.files[f"/{folder}/{path}"] = gzip.decompress(file.read_bytes())
    server.files[WINDOWS] = (data_folder / "nab" / "windows.json").read_bytes()
    fetched = getattr(datasets, f"fetch_{key}")(**server.options)
    assert len(fetched) == count
    assert all(X.index.is_monotonic_increasing for X, _ in fetched.values())
