"""What the alarm budget costs on stationary noise: run length and delay."""

import itertools

import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import GaussianCUSUM, recipes
from sktime_cpd.datasets import make_noise

N_TRAIN, N_RUNS, N_STEPS = 5_000, 100, 50
#: A step is this many standard deviations, and counts as missed after that many rows.
STEP, HORIZON = 2.0, 200
MAKERS = {"GaussianCUSUM": GaussianCUSUM, "recipes.metric": recipes.metric}


def measure(name: str, noise: str, arl: int, calibration: str, seed: int) -> dict:
    """Stream noise, and at even intervals try a step from the present state."""
    x = make_noise(N_TRAIN + N_RUNS * arl, noise, random_state=seed)
    detector = MAKERS[name](arl=arl, calibration=calibration).fit(x[:N_TRAIN])
    alarms, delays = 0, []
    for chunk in np.split(x[N_TRAIN:], N_STEPS):
        found = detector.predict(chunk[:HORIZON] + STEP * x.std())["ilocs"]
        delays.append(found[0] + 1 if len(found) else HORIZON)
        alarms += len(detector.update_predict(chunk))
    case = {"detector": name, "noise": noise, "arl": arl, "calibration": calibration}
    return case | {"alarms": alarms, "delay": np.mean(delays)}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    noises, arls = ["gaussian", "student_t", "ar_0.8"], [1_000, 10_000]
    cases = itertools.product(
        MAKERS, noises, arls, ["fixed", "online"], range(args.seeds)
    )
    results = pd.DataFrame(run_all(measure, cases, args.jobs))
    keys = ["detector", "noise", "arl"]
    means = results.pivot_table(["alarms", "delay"], keys, "calibration", sort=False)
    table = (N_RUNS / means["alarms"]).add_prefix("run length, ")
    table = table.join(means["delay"].add_prefix("delay, "))
    show("Achieved over requested run length, and delay in rows", table)


if __name__ == "__main__":
    main()
