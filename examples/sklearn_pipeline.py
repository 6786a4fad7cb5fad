"""A detector as the last step of a scikit-learn pipeline."""

import numpy as np
from sklearn.pipeline import make_pipeline

from sktime_cpd import GaussianCUSUM
from sktime_cpd.datasets import make_noise
from sktime_cpd.preprocessing import SeasonalAdjuster, Whitener

# Five correlated metrics with a daily cycle; from row 2,500 one of them is higher.
X = make_noise(3000, "correlated") + 5 * np.sin(np.arange(3000) * np.pi / 12)[:, None]
X[2500:, 3] += 1.5

pipeline = make_pipeline(SeasonalAdjuster(period=24), Whitener(), GaussianCUSUM())
pipeline.fit(X[:2000])
print("Alarms at the rows", (2000 + pipeline.predict(X[2000:])["ilocs"]).tolist())
