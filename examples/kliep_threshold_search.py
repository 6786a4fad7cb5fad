"""Choose KLIEP's threshold and window as its paper does, with GridSearchCV."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sktime_cpd import KLIEPDetector
from sktime_cpd.datasets import make_distribution_changes
from sktime_cpd.evaluation import fewest_false_alarms, make_detection_scorer

X, changes = make_distribution_changes(12, random_state=0)
# scikit-learn splits one label per row, and a lone 1 marks a change.
y = np.isin(np.arange(len(X)), changes["ilocs"]).astype(int)

# The kernel does not depend on the threshold, so it is selected once.
first = KLIEPDetector(threshold=10).fit(X, y)
search = GridSearchCV(
    KLIEPDetector(sigma=first.sigma_, n_basis=first.n_basis_),
    {"threshold": [6, 8, 10, 12, 16], "window": [15, 25, 50]},
    scoring={
        name: make_detection_scorer(name, tolerance=100)
        for name in ("false_alarms", "recall")
    },
    refit=fewest_false_alarms,
    cv=TimeSeriesSplit(3),
).fit(X, y)

results = pd.DataFrame(search.cv_results_)
results["false_alarms"] = results["mean_test_false_alarms"].abs()
results["recall"] = results["mean_test_recall"]
table = results.pivot_table(
    ["false_alarms", "recall"], "param_threshold", "param_window"
)
print(table.round(2), f"\n\nchosen: {search.best_params_}")

fresh, truth = make_distribution_changes(random_state=1)
detector = search.best_estimator_.fit(fresh[:300])
print("changes in a fresh series:", truth["ilocs"].tolist())
print(detector.explain(fresh)[["alarm", "onset", "kind"]])
