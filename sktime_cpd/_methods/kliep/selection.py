"""Stage one of `KLIEPDetector`: likelihood cross-validation against changed rows.

Between two samples of the same data the true ratio is 1, which the widest kernel
fits best and which detects nothing. So the test window always holds a changed sample.
"""

import copy
import io
import itertools
import pickle
import time
from collections.abc import Iterator
from typing import Any, TypedDict

import numpy as np

from sktime_cpd._baseline.fitting import Baselines
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.estimator import KLIEP
from sktime_cpd._methods.kliep.model import Model, present
from sktime_cpd._methods.kliep.statistic import TOLERANCE
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._training import Training

_FOLDS = 12
_HELD_OUT_ROWS = 300
#: Rows of each sample that the search draws from.
SAMPLE_ROWS = 2_000


class Search(TypedDict):
    """What a detector keeps of its search."""

    #: The parameters of the `KLIEP` that are not searched.
    fixed: dict[str, Any]
    grid: dict[str, list]
    #: Per candidate and fold, the mean log ratio on held-out rows.
    scores: FloatArray
    #: The mean and the standard deviation of each candidate's times, by their keys.
    times: dict[str, FloatArray]


def samples(
    training: Training, baselines: Baselines, normal: FloatArray
) -> list[FloatArray]:
    """Return normal innovations, followed by one or more samples of changed ones.

    Without labels, the changes in one column are shifts of a standard deviation and
    spreads twice and half as wide. Several columns share about that divergence.
    """
    if labelled := training.before_and_after():
        innovations = baselines.innovations(training.chunk.values)
        changed = labelled.labels.regimes != 0
        both = [
            present(innovations[rows])[-SAMPLE_ROWS:] for rows in (~changed, changed)
        ]
        if min(map(len, both)) >= 2:
            return both
    normal, share = normal[-SAMPLE_ROWS:], 1 / np.sqrt(normal.shape[1])
    return [
        normal,
        normal + share,
        normal - share,
        normal * 2**share,
        normal / 2**share,
    ]


def _candidates(grid: dict[str, list]) -> list[dict[str, Any]]:
    """Return the points of a grid in scikit-learn's order."""
    pairs = itertools.product(grid["n_basis"], grid["sigma"])
    return [{"n_basis": n_basis, "sigma": sigma} for n_basis, sigma in pairs]


def folds(
    model: Model, innovations: list[FloatArray], rng: np.random.Generator
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Yield rows of the numerator, of the denominator, and of the numerator held out.

    The best width depends on the sample size, so each fold has what the detector
    will: one window of changed rows and one window of normal rows. Rows are in radii.
    """
    _, n_test, n_reference, _ = fields.sizes(model.settings)
    normal, *changed = (model.rows(z) / model.setting.radius for z in innovations)
    for fold in range(_FOLDS):
        pair = [(changed[fold % len(changed)], n_test), (normal, n_reference)]
        shuffled = [(rows[rng.permutation(len(rows))], n) for rows, n in pair]
        if model.setting.swapped:
            shuffled.reverse()
        (above, n_above), (below, n_below) = shuffled
        split = min(n_above, len(above) // 2)
        yield above[:split], below[:n_below], above[split : split + _HELD_OUT_ROWS]


def search_kernel(
    model: Model,
    innovations: list[FloatArray],
    grid: dict[str, list],
    rng: np.random.Generator,
) -> Search:
    """Score ``grid``, whose widths are in radii, on the result of `samples`.

    This is ``GridSearchCV``'s loop without its checks, which take most of its time.
    """
    fixed: dict[str, Any] = {
        "min_support": float(model.setting.support),
        "fit_intercept": not model.setting.no_intercept,
        "tol": TOLERANCE,
    }
    ratios = [KLIEP(**fixed, **candidate) for candidate in _candidates(grid)]
    scores, fitting, scoring = np.empty((3, len(ratios), _FOLDS))
    for fold, (above, below, held_out) in enumerate(folds(model, innovations, rng)):
        both = np.vstack([above, below])
        for number, ratio in enumerate(ratios):
            start = time.perf_counter()
            ratio._fit_samples(above, below, both)
            fitted = time.perf_counter()
            scores[number, fold] = ratio._log_ratio(held_out).mean()
            fitting[number, fold] = fitted - start
            scoring[number, fold] = time.perf_counter() - fitted
    times = {
        f"{summary.__name__}_{name}_time": summary(seconds, axis=1)
        for name, seconds in (("fit", fitting), ("score", scoring))
        for summary in (np.mean, np.std)
    }
    return {"fixed": fixed, "grid": grid, "scores": scores, "times": times}


def best_params(search: Search) -> dict[str, Any]:
    """Return the candidate with the highest mean score."""
    return _candidates(search["grid"])[search["scores"].mean(axis=1).argmax()]


def as_grid_search(search: Search) -> Any:
    """Return the fitted ``GridSearchCV`` that has these results."""
    from sklearn.model_selection import GridSearchCV

    search = copy.deepcopy(search)
    params, scores = _candidates(search["grid"]), search["scores"]
    means, n_folds = scores.mean(axis=1), scores.shape[1]
    result = GridSearchCV(
        KLIEP(**search["fixed"]),
        search["grid"],
        cv=n_folds,
        refit=False,
        error_score="raise",
    )
    result.cv_results_ = {
        **search["times"],
        **{f"param_{k}": np.ma.array([p[k] for p in params]) for k in params[0]},
        "params": params,
        **{f"split{fold}_test_score": scores[:, fold] for fold in range(n_folds)},
        "mean_test_score": means,
        "std_test_score": scores.std(axis=1),
        "rank_test_score": 1 + (means > means[:, None]).sum(axis=1, dtype=np.int32),
    }
    result.best_index_, result.best_score_ = means.argmax(), means.max()
    result.best_params_ = best_params(search)
    result.n_splits_, result.multimetric_ = n_folds, False
    return result


class _Attributes:
    """Stands in for an estimator in a pickle."""


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("sklearn"):
            return _Attributes
        return super().find_class(module, name)


def read_pickled(data: bytes) -> Search | None:
    """Convert the ``GridSearchCV`` of format 1, without scikit-learn's classes."""
    old = _Reader(io.BytesIO(data)).load()
    if old is None:
        return None
    results, fixed = old.cv_results_, ("min_support", "fit_intercept", "tol")
    splits = [results[f"split{fold}_test_score"] for fold in range(old.n_splits_)]
    return {
        "fixed": {name: getattr(old.estimator, name) for name in fixed},
        "grid": old.param_grid,
        "scores": np.column_stack(splits),
        "times": {key: results[key] for key in results if key.endswith("_time")},
    }
