"""Find the effect of Britain's 1983 seat-belt law in its monthly road casualties."""

from importlib.resources import files

import pandas as pd

from sktime_cpd import DeepLLRCUSUM
from sktime_cpd.plotting import plot_detection
from sktime_cpd.preprocessing import SeasonalAdjuster

path = files("sktime") / "datasets/data/seatbelts/seatbelts.csv"
table = pd.read_csv(path, index_col=0, parse_dates=True)["1975":]
drivers = table["KSI"].rename("drivers killed or seriously injured")

# Learn what is normal from 1975 to 1981, and accept one false alarm in 500 months.
detector = SeasonalAdjuster(period=12) * DeepLLRCUSUM(arl=500)
detector.fit(drivers[:"1981"])

why = detector.explain(drivers)
print("The law took effect on 31 January 1983. The alarms:")
print(why[["alarm_time", "onset_time", "score", "kind", "columns"]].to_string())

top, _ = plot_detection(detector, drivers)
top.figure.savefig("quickstart.png", dpi=90)
print("Saved quickstart.png")
