"""Readers for public data sets that the user has downloaded. Nothing is fetched."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

Labelled = tuple[pd.DataFrame, pd.Series]


def _existing(path: str | Path) -> Path:
    if not Path(path).is_file():
        raise FileNotFoundError(
            f"{path} is not a file. The docs' page on data says where to obtain it."
        )
    return Path(path)


def _time(text: pd.Series, **options: bool) -> pd.Series:
    # A clock may step back. Sorting would move rows from under their labels.
    return pd.to_datetime(text, **options).cummax().rename("time")


def load_rtt(path: str | Path) -> Labelled:
    """Read one labelled RIPE Atlas round-trip-time trace of Shao et al.

    Parameters
    ----------
    path : str or Path
        A file with the columns ``epoch;rtt;cp``.

    Returns
    -------
    X : DataFrame
        ``rtt`` in milliseconds, by time. Failed probes are NaN.
    y : Series
        The rows at which the study's labellers saw a change, named ``ilocs``.
    """
    table = pd.read_csv(_existing(path), sep=";")
    day_first = "/" in table["epoch"].iloc[0]
    time = _time(table["epoch"], dayfirst=day_first)
    X = table[["rtt"]].where(table["rtt"] > 0).set_index(time)
    return X, pd.Series(np.flatnonzero(table["cp"] == 1), name="ilocs")


def load_kpi(path: str | Path) -> Labelled:
    """Read one web-service KPI of the AIOps 2018 challenge.

    Parameters
    ----------
    path : str or Path
        A file with the columns ``timestamp``, ``value`` and ``label``.

    Returns
    -------
    X : DataFrame
        ``value``, by time.
    y : Series
        1 for the rows inside an anomaly, else 0.
    """
    table = pd.read_csv(_existing(path))
    table.index = pd.to_datetime(table["timestamp"], unit="s").rename("time")
    return table[["value"]], table["label"]


def load_nab(path: str | Path, windows: str | Path) -> Labelled:
    """Read one series of the Numenta Anomaly Benchmark (Lavin and Ahmad, 2015).

    Parameters
    ----------
    path : str or Path
        A file with the columns ``timestamp`` and ``value``, under its original name.
    windows : str or Path
        The benchmark's JSON file from ``"category/name.csv"`` to anomaly windows.

    Returns
    -------
    X : DataFrame
        ``value``, by time.
    y : Series
        1 for the rows inside a window, both ends included, else 0.
    """
    table = pd.read_csv(_existing(path))
    listed = json.loads(_existing(windows).read_text())
    spans = {Path(key).name: value for key, value in listed.items()}
    name = Path(path).name.removesuffix(".gz")
    if name not in spans:
        raise ValueError(f"{windows} has no entry for {name}. Keep the file's name.")
    table.index = _time(table["timestamp"])
    table["label"] = 0
    for start, end in spans[name]:
        table.loc[pd.Timestamp(start) : pd.Timestamp(end), "label"] = 1
    return table[["value"]], table["label"]


def load_cloud(path: str | Path) -> Labelled:
    """Read one series of Microsoft's cloud monitoring data set.

    Parameters
    ----------
    path : str or Path
        A file with the columns ``TimeStamp``, ``Value`` and ``Label``.

    Returns
    -------
    X : DataFrame
        ``value``, by time in UTC, without a zone. Repeated stamps are kept.
    y : Series
        1 for the rows that the service's experts labelled anomalous, else 0.
    """
    table = pd.read_csv(_existing(path)).rename(columns=str.lower)
    table.index = _time(table["timestamp"], utc=True).dt.tz_localize(None)
    return table[["value"]], table["label"]


def load_cesnet(path: str | Path, times: str | Path) -> pd.DataFrame:
    """Read the traffic metrics of one address of CESNET-TimeSeries24.

    Parameters
    ----------
    path : str or Path
        The address's file, with the column ``id_time``.
    times : str or Path
        The data set's table from ``id_time`` to ``time``.

    Returns
    -------
    DataFrame
        The metrics, by time. Intervals without a record are NaN.
    """
    clock = pd.read_csv(_existing(times), index_col="id_time")["time"]
    table = pd.read_csv(_existing(path), index_col="id_time")
    return table.reindex(clock.index).set_index(pd.to_datetime(clock, utc=True))


def load_servers(path: str | Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Read one application server of the InterFusion data set.

    Parameters
    ----------
    path : str or Path
        An ``.npz`` file with the arrays ``train`` and ``test``. Beside it, a
        ``.txt`` file of the same name has a line ``start-end:metrics`` per anomaly.

    Returns
    -------
    train, test : DataFrame
        The metrics ``m1``, ``m2``, ...
    episodes : DataFrame
        ``start`` and ``stop``, rows of ``test``, and the ``columns`` involved.
    """
    with np.load(_existing(path)) as arrays:
        names = [f"m{j + 1}" for j in range(arrays["train"].shape[1])]
        train, test = (
            pd.DataFrame(arrays[k], columns=names) for k in ("train", "test")
        )
    episodes = []
    for line in _existing(Path(path).with_suffix(".txt")).read_text().split():
        span, metrics = line.split(":")
        start, stop = map(int, span.split("-"))
        episodes.append((start, stop, [f"m{j}" for j in metrics.split(",")]))
    return train, test, pd.DataFrame(episodes, columns=["start", "stop", "columns"])
