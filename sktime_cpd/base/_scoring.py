"""Turn a user's score, in any units, into the increments of CUSUMs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.calibration._bootstrap import dependence
from sktime_cpd.calibration._mgf import mgf_root
from sktime_cpd.calibration._threshold import ROBUST_CAP

# One row's evidence for normality empties any CUSUM at this many nats.
_FLOOR = -1_000.0
# This share of the scores at either end is clipped before their moments are taken.
_CLIPPED_SHARE = 0.002
# A mean this many standard errors from another differs from it.
_CLEAR = 2.5
# A score that does not fall on normal rows is watched for a rise of twice this many
# standard deviations.
_ALLOWANCE = 0.5
# A value is wild at this multiple of the distance that holds _BULK of the values.
_WILD, _BULK = 20, 0.95


class Scaling(NamedTuple):
    """How one score becomes nats, and how those behave on normal rows."""

    gain: float
    offset: float
    cap: float
    mean: float
    #: The long-run variance, and the number of rows behind these figures.
    variance: float
    n_rows: float

    def increments(self, scores: FloatArray) -> FloatArray:
        """Return the bounded increments of the CUSUM."""
        return np.clip(self.gain * (scores - self.offset), _FLOOR, self.cap)

    def is_raised(self, scores: FloatArray) -> bool:
        """Tell whether these scores are clearly higher than those of normal rows."""
        increments = self.increments(scores[~np.isnan(scores)])
        if not len(increments):
            return False
        error = np.sqrt(self.variance * (1 / len(increments) + 1 / self.n_rows))
        return bool(increments.mean() - self.mean > _CLEAR * error + 1e-9)


def fit_scaling(scores: FloatArray) -> Scaling:
    """Scale held-out scores to a true log-likelihood ratio's, so charts can compete."""
    scores = scores[np.isfinite(scores)]
    if len(scores) < 2:
        return Scaling(1.0, 0.0, ROBUST_CAP, 0.0, 0.0, 1.0)
    ordered, n_clipped = np.sort(scores), int(_CLIPPED_SHARE * len(scores)) + 1
    low, high = ordered[n_clipped], ordered[-1 - n_clipped]
    if high <= low:
        gain, offset, persistence = 1.0, max(high, 0.0), 1.0
    else:
        bulk = np.clip(scores, low, high)
        mean, spread = bulk.mean(), bulk.std()
        persistence = max(dependence(bulk)[1], 1.0)
        falls = mean < -_CLEAR * spread * np.sqrt(persistence / len(bulk))
        offset = 0.0 if falls else mean + _ALLOWANCE * spread
        # The root for Gaussian scores stands in where few scores are positive.
        gain = 2 * (offset - mean) / spread**2
        if high > offset:
            gain = min(gain, mgf_root(bulk - offset).scale)
    gain, cap = gain / persistence, ROBUST_CAP / persistence
    scaling = Scaling(float(gain), float(offset), cap, 0.0, 0.0, len(scores))
    increments = scaling.increments(np.maximum(scores, low))
    variance = increments.var() * max(dependence(increments)[1], 1.0)
    return scaling._replace(mean=float(increments.mean()), variance=float(variance))


def without_wild(rows: FloatArray) -> FloatArray:
    """Drop the rows with a value so far out that it would own any mean."""
    wild = np.zeros(len(rows), dtype=bool)
    for distance in np.abs(rows - np.median(rows, axis=0)).T:
        if distance.any():
            bulk = np.quantile(distance[distance > 0], _BULK, method="lower")
            wild |= distance > _WILD * bulk
    return rows[~wild]


def read_evidence(result: Any, n_rows: int, owner: str) -> tuple[list[str], FloatArray]:
    """Return the kinds that ``evidence`` named, or "", and a column for each."""
    named = result if isinstance(result, Mapping) else {"": result}
    columns = [np.asarray(scores, dtype=np.float64) for scores in named.values()]
    shapes = [column.shape for column in columns]
    if set(shapes) != {(n_rows,)}:
        raise ValueError(
            f"{owner}.evidence must return one number per row, or a dict of such "
            f"arrays. For {n_rows} rows it returned the shapes {shapes}."
        )
    return [str(kind) for kind in named], np.column_stack(columns)
