"""Stage one of `KLIEPDetector`: likelihood cross-validation against changed rows.

Between two samples of the same data the true ratio is 1, which the widest kernel
fits best and which detects nothing. So the numerator is always a changed sample.
"""

from collections.abc import Sequence

import numpy as np
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from sktime_cpd._typing import FloatArray
from sktime_cpd.ratio import KLIEP

_FOLDS = 12
_HELD_OUT_ROWS = 300
#: Rows of each sample that the search draws from.
SAMPLE_ROWS = 2_000


def injected_changes(innovations: FloatArray) -> list[FloatArray]:
    """Return the rows with a higher and lower level and a wider and narrower spread.

    In one column these are a shift of one standard deviation and a factor of 2.
    Several columns share a change of about that divergence.
    """
    share = 1 / np.sqrt(innovations.shape[1])
    moved = [innovations + share, innovations - share]
    return [*moved, innovations * 2**share, innovations / 2**share]


def search_kernel(
    normal: FloatArray,
    changed: Sequence[FloatArray],
    grid: dict[str, list],
    sizes: tuple[int, int],
    min_support: float,
    rng: np.random.Generator,
) -> GridSearchCV:
    """Search ``grid`` on folds of the ``sizes`` of the test and reference windows.

    The best width depends on the sample size, so each fold fits what the detector
    will: one window of changed rows over one window of normal rows.
    """
    X = np.vstack([normal, *changed])
    y = (np.arange(len(X)) >= len(normal)).astype(np.int64)
    starts = np.cumsum([len(normal), *map(len, changed)])
    folds = []
    for fold in range(_FOLDS):
        kind = fold % len(changed)
        above = starts[kind] + rng.permutation(len(changed[kind]))
        below = rng.permutation(len(normal))[: sizes[1]]
        split = min(sizes[0], len(above) // 2)
        held_out = above[split : split + _HELD_OUT_ROWS]
        folds.append((np.concatenate([above[:split], below]), held_out))
    model = KLIEP(min_support=min_support, fit_intercept=True, tol=0.01)
    search = GridSearchCV(model, grid, cv=folds, refit=False, error_score="raise")
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return search.fit(X, y)
