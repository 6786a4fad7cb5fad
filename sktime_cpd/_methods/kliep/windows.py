"""A reference window and a test window that slide, and KLIEP's statistic on them.

Rows are stored as columns, so that the inner loops run along a window. The centres
are the newest test rows. A new row changes one row and one column of the kernel
matrix, and the solver starts from the last solution, so a row costs far less than a
fit. A centre lives for ``n_basis`` rows, so its running sum cannot drift.
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_cpd._jit import kernel, vector_kernel
from sktime_cpd._methods.kliep.statistic import gaussians, refit, resolve
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._typing import FloatArray

SETTINGS = layout(
    "width",  # The numbers in a row.
    "n_test",
    "n_reference",
    "n_basis",
    "sigma",
    "support",  # The least kernel mass of a centre, in reference rows.
    "two_sided",  # 1 for the paper's rule.
    "usual",  # A typical statistic, which that rule starts from.
    "n_lagged",  # The innovations in a row,
    "radius",  # and their typical norm.
    "adapt",  # 1 for after_alarm="adapt".
    "raw",  # 1 for preprocess=False,
    "no_intercept",  # fit_intercept=False,
    "swapped",  # and numerator="reference".
    "refit",  # 1 if each row needs a fresh fit.
)
#: The head of the flat array of windows. The arrays of `Windows` follow.
COUNTERS = layout(
    "count",  # The rows now in the test window,
    "entered",  # those that ever came into it,
    "stored",  # and those that went on to the reference.
    "hold",  # The reference takes none for this many more rows.
    "clock",  # All rows, missing ones too.
    "statistic",  # The latest one.
)
_HEAD = width(COUNTERS)

#: Windows with fewer rows give no statistic.
MIN_TEST_ROWS, MIN_REFERENCE_ROWS = 5, 10
# While both windows grow, the reference gets this many rows for each test row.
_REFERENCE_SHARE = 2
# A basis function with this much mass on the reference is never used.
_UNUSABLE = 1e9
# The onset and the mean after it settle within this many rounds.
_ONSET_ROUNDS = 4


class Windows(NamedTuple):
    """Views of the windows. Test rows are oldest first; the last function is 1."""

    test: FloatArray
    times: FloatArray  # The clock at each test row.
    ratio: FloatArray  # The density ratio at each test row.
    basis: FloatArray  # Each basis function at each test row.
    reference: FloatArray  # A ring of rows.
    history: FloatArray  # A ring of past statistics.
    centres: FloatArray
    sums: FloatArray  # Each function's sum over the reference.
    shares: FloatArray  # Each function's share of the ratio's mass.


def sizes(settings: FloatArray) -> tuple[int, int, int, int]:
    """Return a row's width, the rows of both windows, and the number of centres."""
    s = named(settings, SETTINGS)
    return int(s.width), int(s.n_test), int(s.n_reference), int(s.n_basis)


def window_size(settings: FloatArray) -> int:
    """Return the length of the flat array that `window_parts` divides."""
    width, n_test, n_reference, n_basis = sizes(settings)
    rows = (width + 2) * n_test + (width + 1) * n_reference
    return _HEAD + rows + (n_basis + 1) * (n_test + width + 2)


@kernel
def window_parts(settings: FloatArray, windows: FloatArray) -> Windows:
    """Return views of what follows the counters."""
    setting = named(settings, SETTINGS)
    width, n_test = int(setting.width), int(setting.n_test)
    n_reference, n_functions = int(setting.n_reference), int(setting.n_basis) + 1
    times = _HEAD + width * n_test
    basis = times + 2 * n_test
    reference = basis + n_functions * n_test
    history = reference + width * n_reference
    centres = history + n_reference
    sums = centres + width * n_functions
    return Windows(
        windows[_HEAD:times].reshape((width, n_test)),
        windows[times : times + n_test],
        windows[times + n_test : basis],
        windows[basis:reference].reshape((n_functions, n_test)),
        windows[reference:history].reshape((width, n_reference)),
        windows[history:centres],
        windows[centres:sums].reshape((width, n_functions)),
        windows[sums : sums + n_functions],
        windows[sums + n_functions :],
    )


@vector_kernel
def slide(
    settings: FloatArray,
    windows: FloatArray,
    rows: FloatArray,
    threshold: float,
    statistics: FloatArray,
) -> int:
    """Advance until the statistic reaches ``threshold``; return the rows used.

    For each row, the oldest test row moves to the reference, the new row joins the
    test window and replaces the oldest centre, and the ratio is fitted again.
    A row that begins with NaN is passed over, and repeats the last statistic.
    """
    setting, counters = named(settings, SETTINGS), named(windows, COUNTERS)
    test, times, ratio, basis, reference, history, centres, sums, shares = window_parts(
        settings, windows
    )
    n_test, n_reference, n_basis = len(times), len(history), len(shares) - 1
    # All that is kept per test row lies together, so one shift drops the oldest row.
    queue = windows[_HEAD : _HEAD + test.size + 2 * n_test + basis.size]
    sigma, full = setting.sigma, n_reference / (n_reference + n_test)
    work = np.empty(max(n_reference, n_test + n_basis + 1))
    mass = np.ones(n_basis + 1)

    # numba inlines these steps, whereas kernels would count references at every row.
    def store_oldest(stored: int) -> None:
        """Copy the oldest test row to the reference, and update the centres' sums."""
        slot = stored % n_reference
        if stored >= n_reference:
            gaussians(centres, n_basis, reference, slot, sigma, work)
            for k in range(n_basis):
                sums[k] -= work[k]
        for k in range(n_basis):
            sums[k] += basis[k, 0]
        for i in range(len(test)):
            reference[i, slot] = test[i, 0]

    def admit(t: int, last: int, newest: int, filled: int) -> None:
        """Make row ``t`` the ``last`` test row, and the centre number ``newest``."""
        for i in range(len(test)):
            test[i, last] = centres[i, newest] = rows[t, i]
        times[last], basis[n_basis, last] = counters.clock, 1.0
        # Every kernel at the new row, then the new kernel at every row of both windows.
        gaussians(centres, n_basis, test, last, sigma, work)
        for k in range(n_basis):
            basis[k, last] = work[k]
        gaussians(test, last + 1, centres, newest, sigma, work)
        for j in range(last + 1):
            basis[newest, j] = work[j]
        sums[newest] = gaussians(reference, filled, centres, newest, sigma, work)
        shares[newest] = 0.0

    def solve(count: int, newest: int, filled: int) -> float:
        """Fit the ratio, whose mean on the reference is 1; return its sum of logs."""
        for k in range(n_basis):
            mass[k] = max(sums[k], setting.support) / filled
        # Centres that have left a short test window take no part.
        for age in range(count, n_basis):
            k = (newest - age) % n_basis
            mass[k], shares[k] = _UNUSABLE, 0.0
        return resolve(basis, mass, shares, count, ratio, work)

    for t in range(len(rows)):
        counters.clock += 1
        if math.isnan(rows[t, 0]):
            statistics[t] = counters.statistic
            continue
        count, stored = int(counters.count), int(counters.stored)
        entered, held = int(counters.entered), counters.hold > 0

        short = stored < min(n_reference, _REFERENCE_SHARE * count)
        if count == n_test or (short and not held):
            if not held:
                store_oldest(stored)
                stored += 1
            for cell in range(len(queue) - 1):
                queue[cell] = queue[cell + 1]
            count -= 1

        newest, filled = entered % n_basis, min(stored, n_reference)
        admit(t, count, newest, filled)
        count += 1
        counters.count, counters.stored, counters.entered = count, stored, entered + 1
        counters.hold -= held

        statistic = 0.0
        if count >= min(MIN_TEST_ROWS, n_test) and filled >= MIN_REFERENCE_ROWS:
            if not setting.refit:
                total = solve(count, newest, filled)
            elif setting.swapped:
                total = refit(
                    setting, reference, filled, stored - 1, test, count, ratio
                )
            else:
                total = refit(setting, test, count, count - 1, reference, filled, ratio)
            # Without a change, the sum grows with 1 + test rows / reference rows.
            statistic = total * (filled / (filled + count) / full)
            if setting.two_sided:
                usual = history.sum() / n_reference
                if not held:
                    history[entered % n_reference] = statistic
                statistic = abs(statistic - usual)
        statistics[t] = counters.statistic = statistic
        if statistic >= threshold:
            return t + 1
    return len(rows)


@kernel
def onset_rows(ratio: FloatArray) -> int:
    """Return how many of the newest test rows have changed, given their ratios.

    The log ratio is about 0 before the onset and has some mean after it. That mean
    and the least-squares onset are estimated in turn.
    """
    mean, rows = 0.0, len(ratio)
    for _ in range(_ONSET_ROUNDS):
        total, best = 0.0, -math.inf
        for back in range(1, len(ratio) + 1):
            total += math.log(ratio[-back]) - mean / 2
            if total > best:
                best, rows = total, back
        mean = max(best / rows + mean / 2, 0.0)
    return rows
