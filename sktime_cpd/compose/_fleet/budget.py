"""One alarm budget for a whole fleet, under the law of `sktime_cpd.base._budget`.

Each incident that is not confirmed as real adds 1 to the fleet's debt, which raises
every threshold. Two things keep that fair. A series' own alarms raise its own
threshold, and steeply. And a series without recent alarms does not answer for the
incidents begun by those with them.

The factors are set once per stretch of `incidents.reach` ticks, in which at most one
incident can begin. So shards need not wait for each other from row to row.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._budget import ALLOWANCE, MUTED, Owed, charge, raise_factor
from sktime_cpd.compose._fleet.incidents import Incident
from sktime_cpd.compose._fleet.rows import Ids

#: Per series: its own debt and the tick of that; the factor in force; its highest score
#: and size in this stretch; the largest size before, fading; and the tick since which
#: only the factor has kept it from alarming, or NaN.
OWN, SINCE, FACTOR, SCORE, SIZE, PEAK, HELD = range(7)
# The worst of many series is far further from its model than a lone series is, so the
# law stays as steep as it is at this age in run lengths.
_OLDEST = 4.0
# Noise reaches this many scales, and this many series may stray together by chance.
_LEAST_PEAK, _LEAST_CROWD = 4.0, 2.0
# Repeats and the records of size and crowd fade by a factor e in so many run lengths.
_FADING = 10.0
# A crowd of this many times the record is an outage, whose series go on arriving for
# so many stretches.
_OUTAGE, _OUTAGE_STRETCHES = 2.0, 4
# So many scales say only that the series was constant, not that the change is large.
_SCALELESS = 1e6
_FRESH = (0.0, 0.0, 1.0, 0.0, 0.0, _LEAST_PEAK, math.nan)


def _debt(owed: Any, tick: int, arl: float) -> Any:
    return np.maximum(owed[0] - (tick - owed[1]) / arl, 0.0)


def _faded(amount: Owed, tick: int, arl: float) -> float:
    return amount[0] * math.exp(min(amount[1] - tick, 0) / (_FADING * arl))


def _charged(
    incidents: Iterable[Incident], accounts: list[Owed], arl: float
) -> list[Owed]:
    """Return the two accounts after those of the incidents that are not real."""
    owed, repeats = accounts
    for one in incidents:
        if not any(member["real"] for member in one["members"].values()):
            owed = charge(owed, [one["tick"]], arl)
            repeats = _faded(repeats, one["tick"], arl) + one["repeat"], one["tick"]
    return [owed, repeats]


class Budget:
    """The accounts of a fleet. ``arl`` is in ticks."""

    def __init__(self) -> None:
        #: What is owed, and a fading count of the incidents that series in debt began;
        #: now, and after the incidents that the log has forgotten.
        self.owed: list[Owed] = [(0.0, 0.0), (0.0, 0.0)]
        self.settled = list(self.owed)
        self.table: FloatArray = np.empty((0, len(_FRESH)))
        #: The start of the present stretch, and the ticks in which a series repays 1.
        self.tick, self.repaying = 0, math.inf
        #: The most series newly held in one stretch, fading.
        self.crowd = _LEAST_CROWD
        #: The ticks from and until which newly held series are an outage; its ratio.
        self.outage = (0, 0, 1.0)

    def admit(self, ids: Ids) -> None:
        """Open the accounts of new series."""
        more = int(ids.max(initial=-1)) + 1 - len(self.table)
        if more > 0:
            self.table = np.vstack([self.table, np.tile(_FRESH, (more, 1))])
        self.table[ids] = _FRESH

    def note(self, ids: Ids, scores: Any, sizes: Any) -> None:
        """Hear how near some series have come to their thresholds."""
        self.table[ids, SCORE] = np.fmax(self.table[ids, SCORE], scores)
        self.table[ids, SIZE] = np.fmax(self.table[ids, SIZE], sizes)

    def _relief(self, tick: int, stride: int, arl: float) -> FloatArray:
        """Return what each factor is divided by, after the stretch that has ended.

        A detector bounds the evidence of a row, and sees one series. Under a raised
        threshold it would be slow to report a huge change, or an outage of many.
        Evidence grows as the square of a change, so the square of its ratio to the
        record is given back.
        """
        table, fade = self.table, math.exp((self.tick - tick) / (_FADING * arl))
        held = (table[:, SCORE] < 1) & (table[:, SCORE] * table[:, FACTOR] >= 1)
        crowd = int(np.count_nonzero(held & np.isnan(table[:, HELD])))
        table[:, HELD] = np.where(held, np.fmin(table[:, HELD], self.tick), np.nan)
        if crowd >= _OUTAGE * self.crowd:
            ratio = (
                crowd / self.crowd * (self.outage[2] if tick <= self.outage[1] else 1)
            )
            self.outage = self.tick - stride, tick + _OUTAGE_STRETCHES * stride, ratio
        ratios = np.maximum(table[:, SIZE] / table[:, PEAK], 1.0)
        ratios[table[:, SIZE] > _SCALELESS] = 1.0
        if tick <= self.outage[1]:
            ratios[table[:, HELD] >= self.outage[0]] *= self.outage[2]
        self.crowd = max(fade * self.crowd, crowd, _LEAST_CROWD)
        peaks = np.maximum(fade * table[:, PEAK], table[:, SIZE])
        table[:, PEAK] = np.clip(peaks, _LEAST_PEAK, _SCALELESS)
        table[:, [SCORE, SIZE]] = 0.0
        return ratios**2

    def begin(self, tick: int, stride: int, arl: float, n_series: int) -> None:
        """Set the factors for the ``stride`` ticks from ``tick`` on."""
        # At an equal share, one alarm would count against a series for n run lengths.
        self.repaying = arl * math.sqrt(max(n_series, 1))
        relief, self.tick = self._relief(tick, stride, arl), tick
        own = _debt(self.table.T, tick, self.repaying)
        debt = _debt(self.owed[0], tick, arl)
        excused = min(_faded(self.owed[1], tick, arl), debt) * np.maximum(1 - own, 0)
        factors = raise_factor(debt - excused, min(tick / arl, _OLDEST))
        factors *= raise_factor(own, 0.0)
        muted = (factors >= MUTED) | (debt > ALLOWANCE - 1)
        self.table[:, FACTOR] = np.where(
            muted, MUTED, np.maximum(factors / relief, 1.0)
        )

    def factors(self, ids: Ids) -> Any:
        """Return the factors in force, in half the bytes. MUTED becomes infinite."""
        with np.errstate(over="ignore"):
            return self.table[ids, FACTOR].astype(np.float32)

    def charge(self, i: int, tick: int, new: Incident | None, arl: float) -> None:
        """Charge a series for an alarm, and the fleet if that began an incident."""
        own = _debt(self.table[i], tick, self.repaying)
        self.table[i, [OWN, SINCE]] = own + 1, tick
        if new:
            new["repeat"] = min(float(own), 1.0)
            self.owed = _charged([new], self.owed, arl)

    def refund(self, i: int, count: int) -> None:
        """Take alarms off a series' own debt."""
        self.table[i, OWN] -= count

    def forget(self, incidents: list[Incident], arl: float) -> None:
        """Make the charges for incidents final."""
        self.settled = _charged(incidents, self.settled, arl)

    def recount(self, incidents: Iterable[Incident], arl: float) -> None:
        """Count the fleet's debt anew, after feedback."""
        self.owed = _charged(incidents, self.settled, arl)
