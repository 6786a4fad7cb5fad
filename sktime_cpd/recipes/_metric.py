"""The one call for a service metric."""

from typing import Any

from sktime_cpd._exports import public
from sktime_cpd._methods.metric.detector import MetricMonitor
from sktime_cpd._typing import RunLength


@public("sktime_cpd.recipes")
def metric(arl: RunLength = 10_000, **settings: Any) -> MetricMonitor:
    """Return an unfitted monitor for a service metric, or for several as columns.

    It follows the level, the daily and weekly cycles and the noise as they move, in
    bounded memory, and raises one alarm per incident within an alarm budget.

    Parameters
    ----------
    arl : float, str or Timedelta, default=10_000
        The rows, or the time such as "7D", between false alarms that you accept.
    period : int, float, str, Timedelta, list of those, or "auto", default="auto"
        Rows per cycle, or a duration. Of a list the longest is followed, which holds
        those that divide it. With timestamps, "auto" also picks up a daily or weekly
        cycle that training was too short to show.
    kind : {"auto", "gauge", "count", "ratio", "counter"}, default="auto"
        A "count" has few events a row, a "ratio" lies between 0 and 1 or 100, and a
        "counter" is cumulative, with resets. A counter is judged by its rise per step.
    direction : {"both", "up", "down"}, default="both"
        The changes of level that alarm.
    min_change : float or str, default=None
        The smallest change worth an alarm, in the metric's units, or as a share of the
        expected value such as "5%".
    max_silence : float, str or Timedelta, default=None
        No data for more rows or time than this is an incident of kind "missing".
    ignore : list of dates and (start, end) pairs, default=None
        Holidays and maintenance, which neither alarm nor teach. Both ends count.
        ``set_params(ignore=...)`` changes the list of a running monitor.
    threshold, calibration, after_alarm, report, random_state, verbose
        As for every detector, but ``calibration`` is "online".

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sktime_cpd.recipes import metric
    >>> time = pd.date_range("2026-03-02", periods=14 * 24, freq="h")
    >>> load = pd.Series(np.where(time.hour >= 8, 160.0, 40.0), time)
    >>> load += np.random.default_rng(0).normal(0, 3, len(load))
    >>> load["2026-03-12 10:00":"2026-03-12 12:00"] -= 60
    >>> monitor = metric(arl="90D").fit(load[:"2026-03-08"])
    >>> monitor.incidents(load["2026-03-09":])[["start", "end", "kind"]]
                    start                 end        kind
    0 2026-03-12 10:00:00 2026-03-12 13:00:00  level down
    """
    return MetricMonitor(arl=arl, **settings)
