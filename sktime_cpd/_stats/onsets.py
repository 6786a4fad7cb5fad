"""Keep the onsets of columns that alarm independently in the order of their alarms."""

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import Record, layout, width
from sktime_cpd._typing import FloatArray

#: The head of a state: the rows seen, and the number of the row after the last alarm.
STREAM = layout("clock", "earliest")
STATE_HEAD = width(STREAM)
#: Events have one row per row of values. It starts with the highest score of the
#: columns that alarm (0 if none does), and that column's onset.
SCORE, ONSET = range(2)


@kernel
def order_onsets(stream: Record, events: FloatArray) -> None:
    """Put each onset after the alarm before it, and count it from the first event."""
    for t in range(len(events)):
        if events[t, SCORE]:
            events[t, ONSET] = max(events[t, ONSET], stream.earliest) - stream.clock
            stream.earliest = stream.clock + t + 1
