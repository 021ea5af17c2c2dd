"""Fetching the files: from a server on loopback, from the cache, or from SPATREG_DATA."""

import gzip
import hashlib
import http.server
import threading
from types import SimpleNamespace

import pooch
import pytest

import spatreg as sr
from spatreg.datasets import sources

FILE, CONTENT = "example.txt.gz", gzip.compress(b"a\tb\n1\t2\n")


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Serves `content` for any path, or 404 when that is None, and records the requests."""
    state = SimpleNamespace(content=CONTENT, requests=[], failures=[], cache=tmp_path / "cache")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            if state.failures:
                self.send_error(state.failures.pop())
                return
            self.send_response(404 if state.content is None else 200)
            self.end_headers()
            self.wfile.write(state.content or b"")

    source = sources.Source("owner/project/abc", "data/x.gz", hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(sources.SOURCES, FILE, source)
    monkeypatch.setattr(pooch, "os_cache", lambda project: state.cache)
    monkeypatch.setattr(sources, "_PAUSES", (0, 0, 0))
    monkeypatch.delenv("SPATREG_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        monkeypatch.setattr(sources, "BASE_URL", f"http://127.0.0.1:{running.server_port}")
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield state
        running.shutdown()


def test_a_file_is_downloaded_once(server):
    for _ in range(2):
        assert sources.fetch(FILE).read_bytes() == CONTENT
    assert server.requests == ["/owner/project/abc/data/x.gz"]


def test_a_busy_server_is_asked_again(server):
    server.failures = [503, 429, 503]
    assert sources.fetch(FILE).read_bytes() == CONTENT


@pytest.mark.parametrize(("status", "attempts"), [(503, 4), (403, 1)])
def test_the_attempts_end(server, status, attempts):
    server.failures = [status] * 9
    with pytest.raises(sr.DatasetError, match=f"answered {status}"):
        sources.fetch(FILE)
    assert len(server.requests) == attempts


def test_a_damaged_cache_is_replaced(server):
    sources.fetch(FILE).write_bytes(b"half")
    assert sources.fetch(FILE).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("content", "cause"), [(b"other", "its checksum is wrong"), (None, "the server answered 404")]
)
def test_a_failed_download_leaves_nothing(server, content, cause):
    server.content = content
    with pytest.raises(sr.DatasetError, match=rf"{cause}.* moose\.rda .*SPATREG_DATA"):
        sr.datasets.load("moose")
    assert not list(server.cache.iterdir())


def test_a_local_folder_is_only_read(server, monkeypatch, tmp_path):
    monkeypatch.setenv("SPATREG_DATA", str(tmp_path))
    with pytest.raises(sr.DatasetError, match=f"{FILE} is missing. Save http"):
        sources.fetch(FILE)
    (tmp_path / FILE).write_bytes(b"half")
    with pytest.raises(sr.DatasetError, match=f"{FILE} is damaged"):
        sources.fetch(FILE)
    (tmp_path / FILE).write_bytes(CONTENT)
    assert sources.fetch(FILE) == tmp_path / FILE
    assert list(tmp_path.iterdir()) == [tmp_path / FILE]
    assert not server.requests


def test_the_bundled_data_set_needs_no_download(server):
    assert len(sr.datasets.load("nc_sids").data) == 100
    assert not server.requests
