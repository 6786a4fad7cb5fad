"""One detector per series, for a hundred thousand series."""

from collections.abc import Hashable
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sktime.base import BaseEstimator

from sktime_cpd._exports import public
from sktime_cpd._params import MAX_ARL, check_choice, check_number
from sktime_cpd._persistence import Saveable
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._time import read_duration
from sktime_cpd.compose._fleet import results
from sktime_cpd.compose._fleet.course import Course, Outcome, Span
from sktime_cpd.compose._fleet.feedback import judge
from sktime_cpd.compose._fleet.panels import Panel, Reader, key_index
from sktime_cpd.compose._fleet.rows import Job, Order
from sktime_cpd.compose._fleet.shard import Shard
from sktime_cpd.compose._fleet.store import Store
from sktime_cpd.compose._fleet.training import fit_panel


def _span(name: str, value: Any, least: int) -> Span | None:
    if isinstance(value, str | timedelta | np.timedelta64 | pd.DateOffset):
        return read_duration(name, value), True
    if value is not None:
        check_number(name, value, least, MAX_ARL)
    return value and (float(value), False)


@public("sktime_cpd.compose")
class Fleet(Saveable, BaseEstimator):
    """Fit and run a separate clone of a detector on each series of a panel.

    ``X`` is a wide frame or 2-D array with one column per series; a long table of
    labels, time and value; a dict of series; or an sktime panel: a frame whose
    MultiIndex ends with time, a list of frames, or a 3-D array. Results have a column
    ``series``, and count rows within it.

    A series that fails keeps its state, and the others go on. There is one warning
    per call, and the result's ``attrs["errors"]`` has each message. A series that is
    absent from a chunk waits. One that is new, or whose fit failed, is fitted on its
    next ``warmup`` rows.

    Parameters
    ----------
    detector : detector or pipeline
    arl : float or duration, default=None
        The target mean time between false incidents of the whole fleet. It replaces
        the detector's ``arl`` and ``calibration``. With None, the detector's ``arl``
        holds per series, so the fleet alarms that many times as often.
    by : column name or list of them, default=None
        The label columns of a long table. By default, in a table with one column of
        values, the columns of text and any named "series".
    expire : int or duration, default=None
        A series that has had no value for this long is forgotten.
    warmup : int, default=200
        The rows, missing ones aside, on which a new series is fitted.
    backend : {"joblib", "dask"}, default="joblib"
        "dask" keeps the series on the workers of the current ``distributed.Client``.
        A lost worker loses and repeats no alarm.
    n_jobs : int, default=None
        For "joblib", the processes that fit and the threads that update. No result
        depends on the workers.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    detectors_ : mutable mapping
        The fitted detectors, by series. Delete an entry to retire it.
    errors_ : dict
        The failures of the latest ``fit`` or update, by series.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.compose import Fleet
    >>> noise = np.random.default_rng(0).normal(size=(600, 3))
    >>> X = pd.DataFrame(noise, columns=["a", "b", "c"])
    >>> X.loc[550:, "b"] += 5
    >>> Fleet(GaussianCUSUM(report="onset")).fit(X[:500]).update_predict(X[500:])
      series  ilocs
    0      b     49
    """

    _latest: results.Latest | None = None
    #: The row of the latest update, if `step` made it.
    _stepped: Panel | None = None

    def __init__(
        self,
        detector: Any,
        *,
        arl: Any = None,
        by: Any = None,
        expire: Any = None,
        warmup: int = 200,
        backend: str = "joblib",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.detector = detector
        self.arl = arl
        self.by = by
        self.expire = expire
        self.warmup = warmup
        self.backend = backend
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit one detector per series. It is an error if every series fails.

        Parameters
        ----------
        X : panel
        y : panel, default=None
            Labels for any of the series, in a form that ``X`` may have.

        Returns
        -------
        self
        """
        store = self._new_store()
        course, panel = store.course, store.reader.read(X, lambda key: False)
        if panel.parts:
            course.clock.learn_step(panel.parts)
        self._note_timing(store, panel, needs_step=True)
        labels = {} if y is None else store.reader.labels(y)
        if unknown := [
            k for k in labels if k not in panel.keys and k not in panel.errors
        ]:
            raise ValueError(
                f"y has labels for {unknown[:3]}, which X does not have. Give y the "
                "form and the keys of X, or pass a dict by series."
            )
        ids = course.admit(panel.keys)
        store.shards, failed = fit_panel(
            course.template(self.detector), panel, labels, self
        )
        errors = panel.errors | {panel.keys[i]: text for i, text in failed.items()}
        if errors and len(failed) == len(ids):
            key = next(iter(errors))
            raise ValueError(
                f"Every series failed. The first is {key!r}: {errors[key]}"
            )
        course.roster.fitted[:], course.roster.fitted[list(failed)] = True, False
        if len(ids) and not panel.keys.equals(pd.RangeIndex(len(ids))):
            store.reader.order = panel.keys
        results.warn_of(errors, panel, stacklevel=2)
        self.detectors_: Any = store
        self._store, self.errors_, self._latest, self._stepped = (
            store,
            errors,
            None,
            None,
        )
        self._is_fitted = True
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, then `predict` the same rows."""
        return self.fit(X, y).predict(X)

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the alarms as ``series`` and ``ilocs``, and change no state."""
        return results.alarm_table(*self._look(X)[:2])

    def explain(self, X: Any = None) -> pd.DataFrame:
        """Return ``series`` and the detectors' explanations, and change no state.

        Without ``X``, it explains the row of the latest `step`.
        """
        return results.explanation_table(*self._look(X)[:2])

    def incidents(self, X: Any = None) -> pd.DataFrame:
        """Return one row per incident that is open at some time during ``X``.

        Series that alarm together, or whose changes began together, are one incident.
        ``series`` lists them, the strongest first. The other columns are those of a
        detector's ``incidents``, and from ``kind`` on they describe the strongest.

        ``X`` is placed in time as for `predict`, and no state changes. Without it, the
        rows are those of the latest `step`.
        """
        panel, outcome, course = self._look(X)
        return course.incidents(panel, outcome.since)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Advance every series in ``X``, and return its alarms as `predict` does."""
        panel = self._read(X)
        return results.alarm_table(panel, self._update(panel))

    def update(self, X: Any, y: Any = None) -> Self:
        """Advance every series in ``X``. ``y`` is ignored."""
        self._update(self._read(X))
        return self

    def step(self, row: Any, time: Any = None) -> list[Hashable]:
        """Advance by one value per series, and return the series that alarmed.

        Parameters
        ----------
        row : 1-D array, Series or dict
            An array has the series in the order of ``fit``. NaN is a missing value.
        time : Timestamp, datetime, datetime64 or ISO text, default=None
            When the row was measured. By default a Series' name, if that is a time.
        """
        panel = self._fitted().reader.read_row(row, time)
        alarms, self._stepped = self._update(panel).alarms, panel
        return [panel.keys[event.series] for event in alarms]

    def feedback(
        self, real: bool, alarm: Any = None, *, series: Hashable = None
    ) -> Self:
        """Say whether an incident was real. A real one is not charged to the budget.

        The last word on a series stands. An incident is real if any of its series is.

        Parameters
        ----------
        real : bool
        alarm : index label, default=None
            An ``alarm_time`` of `incidents` or `explain`, among the last 100
            incidents. None is the latest.
        series : key, default=None
            The series that is meant; by default all of the incident.

        Returns
        -------
        self
        """
        check_choice("real", real, (True, False))
        judge(self._fitted(), bool(real), alarm, series)
        return self

    def _new_store(self) -> Store:
        if not hasattr(self.detector, "update_predict"):
            raise TypeError(
                f"detector must be able to stream; got {self.detector!r}. In place of "
                "scikit-learn's Pipeline, use compose.StreamPipeline."
            )
        if self.arl is not None and not isinstance(self.detector, OnlineDetector):
            raise TypeError(
                f"A fleet's arl needs a detector of sktime_cpd; got {self.detector!r}."
            )
        self._check_settings()
        course = Course(_span("arl", self.arl, 2), _span("expire", self.expire, 1))
        return Store(
            Reader(self.by, getattr(self.detector, "_ordered", True)), course, Shard()
        )

    def _check_settings(self) -> None:
        check_number("warmup", self.warmup, 1, 10_000_000, integer=True)
        check_choice("backend", self.backend, ("joblib", "dask"))

    def _note_timing(
        self, store: Store, panel: Panel, needs_step: bool = False
    ) -> None:
        """Remember how the first rows are timed, and require time for a duration."""
        if store.reader.timing or not panel.parts:
            return
        timing, course = panel.parts[0].chunk.timing, store.course
        for name, span in (("arl", course.arl), ("expire", course.expire)):
            if (
                span
                and span[1]
                and (timing == "untimed" or (needs_step and not course.clock.step))
            ):
                raise ValueError(
                    f"{name}={getattr(self, name)!r} is a duration, but X has no "
                    f"timestamps. Give X some, or give {name} as a number of rows."
                )
        store.reader.timing = timing

    def _fitted(self) -> Store:
        self.check_is_fitted()
        store = self._store
        if self.detectors_ is not store:
            # A dict has been put in its place.
            detectors = dict(self.detectors_)
            for key in [key for key in store if key not in detectors]:
                del store[key]
            store.assign(detectors)
            self.detectors_ = store
        return store

    def _read(self, X: Any) -> Panel:
        store = self._fitted()
        return store.reader.read(X, store.course.roster.keys.__contains__)

    def _run(
        self, course: Course, shards: Any, panel: Panel, live: bool, measure: bool
    ) -> Outcome:
        n_threads = 1 if self.n_jobs is None else effective_n_jobs(self.n_jobs)
        # A bar for each row would bury all else.
        progress = bool(self.verbose) and any(
            len(r.chunk.values) > 1 for r in panel.parts
        )
        order = Order(
            self.detector, self.warmup, False, live, measure, n_threads, progress
        )
        return course.run(panel, shards, order)

    def _update(self, panel: Panel) -> Outcome:
        store = self._store
        self._check_settings()
        shards = store.ready(self.backend)
        self._note_timing(store, panel)
        # The scores of rows that are taken in stretches cannot be replayed.
        measure = self.arl is not None or self.expire is not None
        outcome = self._run(store.course, shards, panel, True, measure)
        if panel.parts:
            self._latest, self._stepped = results.Latest(panel, outcome), None
        self.errors_ = outcome.errors
        results.warn_of(outcome.errors, panel, stacklevel=3)
        return outcome

    def _look(self, X: Any, measure: bool = False) -> tuple[Panel, Outcome, Course]:
        """Return what an update would find, or has just found."""
        store, panel = self._fitted(), self._stepped if X is None else self._read(X)
        if panel is None:
            raise ValueError("X may be left out only after step. Pass the rows.")
        course = store.course
        outcome = self._latest.recall(panel) if self._latest else None
        if outcome is None or (measure and not outcome.scores):
            shards, course = store.ready(self.backend), course.fork(panel)
            ids, jobs = course.roster.find(panel.keys), []
            for rows in panel.parts:
                own, ids = ids[: rows.n_series], ids[rows.n_series :]
                if len(known := np.flatnonzero(own >= 0)):
                    jobs.append(Job(own[known], rows.select(known)))
            outcome = self._run(course, shards.fork(jobs), panel, False, measure)
        results.warn_of(outcome.errors, panel, stacklevel=3)
        return panel, outcome, course

    def __getstate__(self) -> dict[str, Any]:
        plain = object.__new__(type(self))
        plain.__dict__.update(vars(self))
        if self._is_fitted:
            plain._store = self._fitted().plain()  # type: ignore[assignment]
            plain._latest = self._latest and self._latest.plain()  # type: ignore[assignment]
            plain.detectors_ = plain._stepped = None
        return super(Fleet, plain).__getstate__()

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        if isinstance(plain := vars(self).get("_store"), dict):
            self.detectors_ = self._store = Store.from_plain(plain)
            latest: Any = self._latest
            self._latest = latest and results.Latest.from_plain(latest)

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version == 1 and self._is_fitted:
            self._store = store = self._new_store()
            arrivals = self.__dict__.pop("_arrivals")
            keys = key_index(key for key in arrivals if key not in self.detectors_)
            self._fitted()
            ids, shard = store.course.admit(keys).tolist(), Shard()
            shard.enrol(dict(zip(ids, keys, strict=True)))
            shard.arrivals |= {i: arrivals[shard.keys[i]]["rows"] for i in ids}
            store.shards = shard
