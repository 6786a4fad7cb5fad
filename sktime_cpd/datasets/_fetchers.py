"""Download public data sets once, verify them, and read them from a cache."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pooch

from sktime_cpd.datasets._loaders import load_cloud, load_nab, load_rtt

# Lines of "set/path/in/its/repository sha256", taken after `_normalise`.
_CHECKSUMS = Path(__file__).with_name("_checksums.txt")
_WINDOWS = "labels/combined_windows.json"
_TIMEOUT_SECONDS = 60


class _Source(NamedTuple):
    repository: str
    licence: str


_SOURCES = {
    "cloud": _Source("microsoft/cloud-monitoring-dataset", "MIT"),
    "nab": _Source("numenta/NAB", "MIT"),
    "rtt": _Source("WenqinSHAO/rtt", "MIT"),
}


def _normalise(content: bytes, path: str, known: list[str]) -> bytes:
    """Return what is verified and kept: line ends as LF, and known series' windows."""
    if path == _WINDOWS:
        # Whatever is no such table stays as it is, and fails its checksum.
        with suppress(ValueError, AttributeError):
            windows = json.loads(content).items()
            kept = {key: spans for key, spans in windows if f"data/{key}" in known}
            return json.dumps(kept, sort_keys=True).encode()
    return content.replace(b"\r\n", b"\n")


def _download(key: str, path: str, url: str, target: str, cache: pooch.Pooch) -> None:
    """Download for pooch, which checks ``target`` before it enters the cache."""
    source = _SOURCES[key]
    pooch.get_logger().info("From %s, licence: %s.", *source)
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, target, cache)
    except OSError as error:
        raise OSError(
            f"Could not download {url} ({error}). Pass a mirror, or obtain the file "
            f"from {source.repository} and read it with load_{key}."
        ) from error
    file = Path(target)
    file.write_bytes(_normalise(file.read_bytes(), path, list(cache.registry)))


def _fetch(
    key: str, name: str | None, data_home: str | Path | None, mirror: str | None
) -> Any:
    entries = (line.split() for line in _CHECKSUMS.read_text().splitlines())
    registry = {
        path.removeprefix(f"{key}/"): f"sha256:{checksum}"
        for path, checksum in entries
        if path.startswith(f"{key}/")
    }
    paths = {Path(path).stem: path for path in registry if path.endswith(".csv")}
    if name is not None and str(name) not in paths:
        raise ValueError(
            f"name must be None or one of {', '.join(paths)}; got {name!r}. Other "
            f"series have no checksum here: download them, and use load_{key}."
        )
    origin = f"https://raw.githubusercontent.com/{_SOURCES[key].repository}/HEAD"
    folder = Path(data_home or pooch.os_cache("sktime-cpd")).expanduser() / key
    cache = pooch.create(
        folder, (mirror or origin).rstrip("/") + "/", registry=registry
    )

    def obtain(path: str) -> str:
        return cache.fetch(path, downloader=partial(_download, key, path))

    def load(path: str) -> Any:
        if key == "nab":
            return load_nab(obtain(path), obtain(_WINDOWS))
        return (load_cloud if key == "cloud" else load_rtt)(obtain(path))

    if name is None:
        return {stem: load(path) for stem, path in paths.items()}
    return load(paths[str(name)])


def fetch_nab(
    name: str | None = None,
    *,
    data_home: str | Path | None = None,
    mirror: str | None = None,
) -> Any:
    """Download series of the Numenta Anomaly Benchmark, or read them from the cache.

    29 of its 58 series are offered. They come from GitHub's ``numenta/NAB`` under the
    MIT licence, with the windows of the benchmark's labellers (Lavin and Ahmad, 2015).

    Parameters
    ----------
    name : str, default=None
        A file's name without ``.csv``, such as "nyc_taxi". None fetches all.
    data_home : str or Path, default=None
        The cache. None is ``sktime-cpd`` in the user's cache folder.
    mirror : str, default=None
        The HTTP address of a copy of the repository, to use in place of GitHub.

    Returns
    -------
    tuple or dict
        ``(X, y)`` as from `load_nab`, or without ``name`` a dict of those by name.
    """
    return _fetch("nab", name, data_home, mirror)


def fetch_cloud(
    name: str | None = None,
    *,
    data_home: str | Path | None = None,
    mirror: str | None = None,
) -> Any:
    """Download series of Microsoft's cloud services, or read them from the cache.

    30 of the 60 series are offered. They come from GitHub's
    ``microsoft/cloud-monitoring-dataset`` under the MIT licence, with the labels of
    the services' experts.

    Parameters
    ----------
    name : str, default=None
        A file's name without ``.csv``, such as "api-01". None fetches all.
    data_home, mirror
        As for `fetch_nab`.

    Returns
    -------
    tuple or dict
        ``(X, y)`` as from `load_cloud`, or without ``name`` a dict of those by name.
    """
    return _fetch("cloud", name, data_home, mirror)


def fetch_rtt(
    name: str | None = None,
    *,
    data_home: str | Path | None = None,
    mirror: str | None = None,
) -> Any:
    """Download RIPE Atlas round-trip-time traces, or read them from the cache.

    25 of the 50 traces of Shao et al. (ITC 2017) are offered. They come from GitHub's
    ``WenqinSHAO/rtt`` under the MIT licence, with that study's labels.

    Parameters
    ----------
    name : str, default=None
        A file's name without ``.csv``, such as "11119". None fetches all.
    data_home, mirror
        As for `fetch_nab`.

    Returns
    -------
    tuple or dict
        ``(X, y)`` as from `load_rtt`, or without ``name`` a dict of those by name.
    """
    return _fetch("rtt", name, data_home, mirror)
