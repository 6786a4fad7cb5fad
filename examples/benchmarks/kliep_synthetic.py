"""The synthetic study of the KLIEP paper, for any of the detectors."""

import numpy as np
import pandas as pd
from common import options, run_all, show

import sktime_cpd
from sktime_cpd.datasets import make_distribution_changes
from sktime_cpd.evaluation import detection_delays, spurious_alarm_rate

DETECTORS = ["KLIEPDetector", "KLIEPDetector:two-sided", "GaussianCUSUM"]
# No first segment is shorter than the training rows.
N_TRAIN, TOLERANCE, ARL = 300, 100, 1000


def measure(name: str, seed: int) -> tuple[np.ndarray, float, int]:
    """Return one series' delays, its false alarms, and its rows far from a change."""
    X, y = make_distribution_changes(random_state=seed)
    class_name, _, rule = name.partition(":")
    settings = {"arl": ARL, "random_state": seed} | ({"rule": rule} if rule else {})
    detector = getattr(sktime_cpd, class_name)(**settings).fit(X[:N_TRAIN])
    alarms, changes = detector.predict(X[N_TRAIN:]), y - N_TRAIN
    false = len(alarms) * spurious_alarm_rate(changes, alarms, tolerance=TOLERANCE)
    quiet = len(X) - N_TRAIN - len(y) * (TOLERANCE + 1)
    return detection_delays(changes, alarms, tolerance=TOLERANCE), false, quiet


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("detectors", nargs="*", default=DETECTORS)
    parser.add_argument("--series", type=int, default=200)
    args = parser.parse_args()
    rows = {}
    for name in args.detectors:
        cases = [(name, seed) for seed in range(args.series)]
        results = run_all(measure, cases, args.jobs)
        delays, false, quiet = map(np.array, zip(*results, strict=True))
        recalls = pd.Series(np.isfinite(delays).mean(axis=1))
        rows[name] = {
            "recall": f"{recalls.mean():.3f} ± {recalls.sem():.3f}",
            "MAE": np.nanmean(delays),
            "RMSE": np.sqrt(np.nanmean(delays**2)),
            "false alarms per series": f"{false.mean():.2f}",
            "quiet rows per false alarm": f"{quiet.sum() / max(false.sum(), 1):,.0f}",
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("detector")
    show(f"{args.series} series, arl={ARL}", table, digits=1)


if __name__ == "__main__":
    main()
