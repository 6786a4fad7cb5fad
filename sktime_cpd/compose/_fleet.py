"""One detector per series, for thousands of series."""

import warnings
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from sktime.base import BaseEstimator
from tqdm.auto import tqdm

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._persistence import Saveable
from sktime_cpd.base._alarms import EXPLANATION_COLUMNS
from sktime_cpd.compose._fleet_panel import split_panel
from sktime_cpd.compose._fleet_tasks import Outcome, Task, spread

Outcomes = dict[Hashable, Outcome]


def _errors(outcomes: Outcomes) -> dict[Hashable, str]:
    """Return the failures, and warn of them once."""
    errors = {key: o.error for key, o in outcomes.items() if o.error is not None}
    if errors:
        key = next(iter(errors))
        warnings.warn(
            f"{len(errors):,} of {len(outcomes):,} series failed, and the others went "
            f"on. The first is {key!r}: {errors[key]}",
            RuntimeWarning,
            stacklevel=3,
        )
    return errors


def _table(outcomes: Outcomes, names: tuple[str, ...], errors: dict) -> pd.DataFrame:
    columns: dict[str, list] = defaultdict(list, {n: [] for n in ("series", *names)})
    for key, outcome in outcomes.items():
        if outcome.alarms:
            columns["series"] += [key] * len(outcome.alarms[names[0]])
            for name, values in outcome.alarms.items():
                columns[name] += values
    table = pd.DataFrame(columns).astype({names[0]: "int64"})
    table.attrs["errors"] = errors
    return table


@public("sktime_cpd.compose")
class Fleet(Saveable, BaseEstimator):
    """Fit and run a separate clone of a detector on each series of a panel.

    ``X`` is a wide frame or 2-D array with one column per series, a dict of series,
    or an sktime panel: a frame whose MultiIndex ends with time, a list of frames,
    or a 3-D array. Results have a column ``series``, and count rows within it.

    A series that fails keeps its state, and the others go on. There is one warning
    per call, and the result's ``attrs["errors"]`` has each message. A series that is
    absent from a chunk waits. One that is new, or whose fit failed, is fitted on its
    next ``warmup`` rows.

    Parameters
    ----------
    detector : detector or pipeline
        Its ``arl`` holds per series, so the fleet alarms that many times as often.
    warmup : int, default=200
        The rows, missing ones aside, on which a new series is fitted.
    backend : {"joblib", "dask"}, default="joblib"
        "dask" uses the current ``distributed.Client``. The state stays here and
        travels with each task, so a lost worker loses nothing.
    n_jobs : int, default=None
        Processes for joblib. No result depends on the workers.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    detectors_ : dict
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

    def __init__(
        self,
        detector: Any,
        *,
        warmup: int = 200,
        backend: str = "joblib",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.detector = detector
        self.warmup = warmup
        self.backend = backend
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def _spread(self, method: str, tasks: dict[Hashable, Task]) -> Outcomes:
        check_number("warmup", self.warmup, 1, 10_000_000, integer=True)
        check_choice("backend", self.backend, ("joblib", "dask"))
        settings = self.detector, self.warmup, self.backend, self.n_jobs
        outcomes = spread(method, list(tasks.values()), *settings)
        if self.verbose:
            outcomes = tqdm(outcomes, method, len(tasks), unit="series")
        return dict(zip(tasks, outcomes, strict=True))

    def _continue(self, method: str, X: Any) -> Outcomes:
        self.check_is_fitted()
        tasks = {
            key: Task(rows, None, self.detectors_.get(key), self._arrivals.get(key))
            for key, rows in split_panel(X).items()
            if not hasattr(rows, "__len__") or len(rows)
        }
        return self._spread(method, tasks)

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
        if not hasattr(self.detector, "update_predict"):
            raise TypeError(
                f"detector must be able to stream; got {self.detector!r}. In place of "
                "scikit-learn's Pipeline, use compose.StreamPipeline."
            )
        labels = {} if y is None else split_panel(y, "y")
        tasks = {k: Task(rows, labels.get(k)) for k, rows in split_panel(X).items()}
        if unknown := [key for key in labels if key not in tasks]:
            raise ValueError(
                f"y has labels for {unknown[:3]}, which X does not have. Give y the "
                "form and the keys of X, or pass a dict by series."
            )
        outcomes = self._spread("fit", tasks)
        fitted = {k: o.detector for k, o in outcomes.items() if o.error is None}
        if outcomes and not fitted:
            key, first = next(iter(outcomes.items()))
            raise ValueError(
                f"Every series failed. The first is {key!r}: {first.error}"
            )
        self.errors_ = _errors(outcomes)
        self.detectors_ = fitted
        self._arrivals: dict[Hashable, dict[str, Any]] = {}
        self._is_fitted = True
        return self

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the alarms as ``series`` and ``ilocs``, and change no state."""
        outcomes = self._continue("predict", X)
        return _table(outcomes, ("ilocs",), _errors(outcomes))

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, then `predict` the same rows."""
        return self.fit(X, y).predict(X)

    def explain(self, X: Any) -> pd.DataFrame:
        """Return ``series`` and the detectors' explanations, and change no state."""
        outcomes = self._continue("explain", X)
        return _table(outcomes, EXPLANATION_COLUMNS, _errors(outcomes))

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Advance every series in ``X``, and return its alarms as `predict` does."""
        outcomes = self._continue("update_predict", X)
        # No state moves until all results are in, so a broken call can be repeated.
        self.errors_ = _errors(outcomes)
        for key, outcome in outcomes.items():
            if outcome.detector is not None:
                self.detectors_[key] = outcome.detector
            if outcome.arrival is not None:
                self._arrivals[key] = outcome.arrival
            elif outcome.error is None:
                self._arrivals.pop(key, None)
        return _table(outcomes, ("ilocs",), self.errors_)

    def update(self, X: Any, y: Any = None) -> Self:
        """Advance every series in ``X``. ``y`` is ignored."""
        self.update_predict(X)
        return self
