"""Check that a detector keeps the contract."""

import copy
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from sktime_cpd._exports import public
from sktime_cpd._params import find_param
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import read_chunk

# The fewest normal rows: half to fit on, and half that hold some false alarms.
_LEAST_ROWS = 1_000
# The run length that is measured, and the factor by which it may fall short.
_ARL, _SHORTFALL = 200, 2
# The rows before the change in the stream under test, and at most those after it.
_LEAD, _CHANGED = 200, 400
# Scores agree across chunkings to this precision, which allows for float32.
_CLOSE = 1e-4
# A saved detector may gain a model and some counters, but not a byte for every row.
_GROWTH_ROWS = 20_000


def _require(holds: Any, problem: str) -> None:
    if not holds:
        raise AssertionError(problem)


def _saved(detector: OnlineDetector) -> bytes:
    """Pickle the contents only, since the class may be local to a test."""
    if hasattr(detector, "steps"):
        return pickle.dumps(detector)
    return pickle.dumps(detector.__getstate__())


def _restored(detector: OnlineDetector) -> OnlineDetector:
    saved = pickle.loads(_saved(detector))
    if isinstance(saved, OnlineDetector):
        return saved
    twin = object.__new__(type(detector))
    twin.__setstate__(saved)
    return twin


def _rows(found: Any, first: int = 0) -> list[int]:
    return (found["ilocs"] + first).tolist()


class _Trial:
    """One detector and its data. Each method without an underscore is a check."""

    def __init__(self, detector: Any, normal: FloatArray, changed: FloatArray) -> None:
        self._unfitted = detector
        self._train, self._fresh = np.array_split(normal, 2)
        self._live = np.vstack([self._fresh[:_LEAD], changed[:_CHANGED]])
        self._fitted = self._with().fit(self._train)
        self._alarms = _rows(self._copy().predict(self._live))

    def _with(self, **params: Any) -> Any:
        detector = clone(self._unfitted)
        for name, value in (params | {"report": "alarm"}).items():
            if any(key.split("__")[-1] == name for key in detector.get_params()):
                detector.set_params(**{find_param(detector, name): value})
        return detector

    def _copy(self) -> Any:
        return copy.deepcopy(self._fitted)

    def _scores(self, detector: Any, rows: FloatArray) -> FloatArray:
        return detector.transform_scores(rows)["score"].to_numpy()

    def _same(self, scores: FloatArray, expected: FloatArray) -> bool:
        return np.allclose(scores, expected, _CLOSE, _CLOSE, equal_nan=True)

    def finds_the_change(self) -> None:
        why = self._copy().explain(self._live)
        _require(
            (why["alarm"] >= _LEAD).any(),
            "no changed row alarms. Check the sign of the score, or pass normal and "
            "changed rows of the kind that the detector is made for.",
        )
        _require(why["alarm"].tolist() == self._alarms, "explain differs from predict.")

    def keeps_its_run_length(self) -> None:
        detector = self._with(arl=_ARL, threshold=None).fit(self._train)
        found, due = len(detector.predict(self._fresh)), len(self._fresh) / _ARL
        allowed = _SHORTFALL * due + 3 * np.sqrt(_SHORTFALL * due)
        _require(
            found <= allowed,
            f"at arl={_ARL}, normal rows raise {found} alarms where {due:.0f} are due.",
        )

    def refits_alike(self) -> None:
        twin = self._with().fit(self._train)
        _require(
            self._same(*(self._scores(d, self._live) for d in (twin, self._copy()))),
            "a second fit gives other scores. Seed all that is random.",
        )

    def predict_changes_no_state(self) -> None:
        detector = self._copy()
        before = _saved(detector)
        detector.predict(self._live)
        _require(
            _saved(detector) == before,
            "predict altered the detector. Store nothing on self or on the model.",
        )

    def is_causal(self) -> None:
        whole = self._scores(self._copy(), self._live)
        for stop in (_LEAD // 3, _LEAD, _LEAD + 1):
            _require(
                self._same(self._scores(self._copy(), self._live[:stop]), whole[:stop]),
                "a row's score depends on later rows.",
            )

    def any_chunking_agrees(self) -> None:
        whole = self._scores(self._copy(), self._live)
        detector, found, start = self._copy(), [], 0
        for chunk in np.array_split(self._live, len(self._live) // 25):
            _require(
                self._same(self._scores(detector, chunk), whole[start:][: len(chunk)]),
                "a row's score depends on where its chunk begins. If it looks at "
                "earlier rows, set history to their number.",
            )
            found += _rows(detector.update_predict(chunk), start)
            start += len(chunk)
        _require(found == self._alarms, "update_predict differs from predict.")

    def step_agrees(self) -> None:
        detector = self._copy()
        found = [t for t, row in enumerate(self._live) if detector.step(row)]
        _require(found == self._alarms, "step differs from predict.")

    def resumes_after_saving(self) -> None:
        for cut in (_LEAD + 1, (_LEAD + len(self._live)) // 2):
            resumed = _restored(self._copy().update(self._live[:cut]))
            _require(
                _rows(resumed.predict(self._live[cut:]), cut)
                == [row for row in self._alarms if row >= cut],
                "a saved and restored detector gives other alarms.",
            )

    def memory_is_bounded(self) -> None:
        rows = np.resize(self._fresh, (_GROWTH_ROWS, self._fresh.shape[1]))
        detector = self._copy().update(rows).update(self._live)
        before = len(_saved(detector))
        after = len(_saved(detector.update(rows).update(self._live)))
        _require(
            after < 1.5 * before + _GROWTH_ROWS,
            f"the saved size grew from {before:,} to {after:,} bytes.",
        )

    def missing_rows_are_no_evidence(self) -> None:
        train, live = self._train.copy(), self._live.copy()
        train[::11] = live[::11] = live[20:120] = np.nan
        found = _rows(self._with().fit(train).predict(live))
        _require(not np.isnan(live[found]).all(axis=1).any(), "a missing row alarms.")
        _require(max(found, default=0) >= _LEAD, "missing rows hide the change.")

    def survives_an_outlier(self) -> None:
        train, live = self._train.copy(), self._live.copy()
        train[len(train) // 2] = live[_LEAD // 2] = 1e6 * (np.nanmax(np.abs(train)) + 1)
        found = _rows(self._with().fit(train).predict(live))
        _require(max(found, default=0) >= _LEAD, "one wild row hides the change.")

    def bad_input_loses_no_state(self) -> None:
        detector = self._copy().update(self._live[:_LEAD])
        before = _saved(detector)
        detector.update(self._live[:0])
        for bad in (np.full_like(self._live, np.inf), np.hstack([self._live] * 2)):
            try:
                detector.update(bad)
            except ValueError:
                continue
            raise AssertionError("infinity or other columns are accepted.")
        _require(_saved(detector) == before, "refused rows altered the detector.")


def _read_data(normal: Any, changed: Any) -> tuple[FloatArray, FloatArray]:
    if (normal is None) != (changed is None):
        raise ValueError("Pass both normal and changed, or neither.")
    if normal is None:
        rows = np.random.default_rng(0).normal(100, 2, size=(8_000 + _CHANGED, 2))
        return rows[_CHANGED:], rows[:_CHANGED] + np.array([12, 0])
    normal, changed = read_chunk(normal).values, read_chunk(changed).values
    if len(normal) < _LEAST_ROWS or len(changed) < 2:
        raise ValueError(
            f"Too few rows: normal needs {_LEAST_ROWS:,} and changed needs 2; they "
            f"have {len(normal):,} and {len(changed):,}."
        )
    if normal.shape[1] != changed.shape[1]:
        raise ValueError("normal and changed must have the same columns.")
    return normal, changed


@public("sktime_cpd.base")
def check_detector(
    detector: OnlineDetector, normal: Any = None, changed: Any = None
) -> list[str]:
    """Run the checks of the contract that all detectors keep.

    They cover finding a change, the run length, refitting, causality, chunking,
    ``step``, saving, memory, missing rows, an outlier and bad input.

    Parameters
    ----------
    detector : OnlineDetector
        It is cloned, and stays as it is.
    normal : array-like of shape (n_rows,) or (n_rows, n_columns), default=None
        At least 1,000 rows without a change. By default, two columns of Gaussian
        noise with the mean 100 and the standard deviation 2.
    changed : array-like, default=None
        Rows that have to raise an alarm. By default the first column is 12 higher.

    Returns
    -------
    list of str
        The names of the checks, all of which passed.

    Raises
    ------
    AssertionError
        Naming each check that failed, and why.

    Examples
    --------
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.base import check_detector
    >>> "is_causal" in check_detector(GaussianCUSUM())
    True
    """
    if not isinstance(detector, OnlineDetector):
        raise TypeError(
            f"detector must be an instance of OnlineDetector; got {detector!r}."
        )
    trial = _Trial(detector, *_read_data(normal, changed))
    checks: dict[str, Callable[[_Trial], None]] = {
        name: check for name, check in vars(_Trial).items() if name[0] != "_"
    }
    failures, cause = [], None
    for name, check in checks.items():
        try:
            check(trial)
        except AssertionError as error:
            failures.append(f"{name}: {error}")
        except Exception as error:
            failures.append(f"{name}: {type(error).__name__}: {error}")
            cause = cause or error
    if failures:
        head = (
            f"{type(detector).__name__} fails {len(failures)} of {len(checks)} checks."
        )
        raise AssertionError("\n- ".join([head, *failures])) from cause
    return list(checks)
