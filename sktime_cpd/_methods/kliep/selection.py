"""Stage one of `KLIEPDetector`: likelihood cross-validation against changed rows.

Between two samples of the same data the true ratio is 1, which the widest kernel
fits best and which detects nothing. So the numerator is always a changed sample.
"""

import numpy as np
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from sktime_cpd._baseline.fitting import Baselines
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.estimator import KLIEP
from sktime_cpd._methods.kliep.model import Model, present
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._training import Training

_FOLDS = 12
_HELD_OUT_ROWS = 300
#: Rows of each sample that the search draws from.
SAMPLE_ROWS = 2_000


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


def search_kernel(
    model: Model,
    innovations: list[FloatArray],
    grid: dict[str, list],
    rng: np.random.Generator,
) -> GridSearchCV:
    """Search ``grid``, whose widths are in radii, on the result of `samples`.

    The best width depends on the sample size, so each fold fits what the detector
    will: one window of changed rows over one window of normal rows.
    """
    _, n_test, n_reference, _ = fields.sizes(model.settings)
    normal, *changed = (model.rows(z) / model.setting.radius for z in innovations)
    X = np.vstack([normal, *changed])
    y = (np.arange(len(X)) >= len(normal)).astype(np.int64)
    starts = np.cumsum([len(normal), *map(len, changed)])
    folds = []
    for fold in range(_FOLDS):
        kind = fold % len(changed)
        above = starts[kind] + rng.permutation(len(changed[kind]))
        below = rng.permutation(len(normal))[:n_reference]
        split = min(n_test, len(above) // 2)
        held_out = above[split : split + _HELD_OUT_ROWS]
        folds.append((np.concatenate([above[:split], below]), held_out))
    ratio = KLIEP(
        min_support=float(model.setting.support), fit_intercept=True, tol=0.01
    )
    search = GridSearchCV(ratio, grid, cv=folds, refit=False, error_score="raise")
    with config_context(assume_finite=True, skip_parameter_validation=True):
        search.fit(X, y)
    # The search is saved with its detector, and scikit-learn's private classes may go.
    for name, value in list(vars(search).items()):
        if type(value).__name__.startswith("_"):
            delattr(search, name)
    return search
