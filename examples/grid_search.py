"""Tune a detector on labelled history with GridSearchCV."""

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sktime_cpd import GaussianCUSUM
from sktime_cpd.datasets import make_steps
from sktime_cpd.evaluation import make_detection_scorer
from sktime_cpd.plotting import plot_grid_search

X, _ = make_steps([0, 1.2] * 8, segment_rows=300)
y = np.repeat([0, 1] * 8, 300)  # One label per row, so that the folds can split it.

search = GridSearchCV(
    GaussianCUSUM(supervised=False),
    {"arl": [100, 1_000, 10_000], "min_shift": [0.5, 1.0, 3.0]},
    scoring=make_detection_scorer("f1", tolerance=20),
    cv=TimeSeriesSplit(3),
).fit(X, y)

print(f"Best: {search.best_params_}, with an F1 of {search.best_score_:.2f}")
plot_grid_search(search).figure.savefig("grid_search.png", dpi=80)
