"""A reference window and a test window that slide, and KLIEP's statistic on them.

Rows are stored as columns, so that the inner loops run along a window. The centres
are the newest test rows. A new row changes one row and one column of the kernel
matrix, and the solver starts from the last solution, so a row costs far less than a
fit. A centre lives for ``N_BASIS`` rows, so its running sum cannot drift.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel, vector_kernel
from sktime_cpd._methods.kliep.solver import maximise
from sktime_cpd._typing import FloatArray

# Settings. WIDTH is the numbers in a row; SUPPORT is the least kernel mass of a
# centre, in reference rows; USUAL is a typical statistic. The last three are for
# `kliep_stream`: the innovations in a row, their typical norm, and the alarm rule.
WIDTH, N_TEST, N_REFERENCE, N_BASIS, SIGMA, SUPPORT, TWO_SIDED, USUAL = range(8)
N_LAGGED, RADIUS, ADAPT, SETTINGS = range(8, 12)
# Counters. COUNT is the rows now in the test window, ENTERED those that ever came
# into it, and STORED those that went on to the reference, which takes none for HOLD
# more rows. CLOCK counts missing rows too.
COUNT, ENTERED, STORED, HOLD, CLOCK, STATISTIC, COUNTERS = range(7)

#: The mean log ratio is at most this far below its optimum.
TOLERANCE = 0.01
#: Windows with fewer rows give no statistic.
MIN_TEST_ROWS, MIN_REFERENCE_ROWS = 5, 10
_MAX_STEPS = 1000


def window_size(settings: FloatArray) -> int:
    """Return the length of the flat array that `window_parts` divides."""
    width, n_test, n_reference, n_basis = settings[:SIGMA].astype(int)
    rows = (width + 2) * n_test + (width + 1) * n_reference
    return COUNTERS + rows + (n_basis + 1) * (n_test + width + 2)


@kernel
def window_parts(settings: FloatArray, windows: FloatArray) -> tuple[FloatArray, ...]:
    """Return views of what follows the counters.

    Oldest first, they are the test rows, their times, their ratios, and each basis
    function on them. Then come the rings of reference rows and of past statistics,
    and each function's centre, sum on the reference and share. The last function is
    the constant 1.
    """
    width, n_test = int(settings[WIDTH]), int(settings[N_TEST])
    n_reference, n_functions = int(settings[N_REFERENCE]), int(settings[N_BASIS]) + 1
    times = COUNTERS + width * n_test
    basis = times + 2 * n_test
    reference = basis + n_functions * n_test
    history = reference + width * n_reference
    centres = history + n_reference
    sums = centres + width * n_functions
    return (
        windows[COUNTERS:times].reshape((width, n_test)),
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
def _gaussians(
    points: FloatArray,
    count: int,
    source: FloatArray,
    at: int,
    sigma: float,
    out: FloatArray,
) -> float:
    """Write the kernel between ``source[:, at]`` and the first points; return the sum.

    exp(-u) is the 256th power of a series in u / 256, which unlike the library's
    exp uses SIMD. The absolute error is below 1e-12.
    """
    for j in range(count):
        out[j] = 0.0
    for i in range(len(points)):
        x = source[i, at]
        for j in range(count):
            out[j] += (points[i, j] - x) ** 2
    total, factor = 0.0, 1 / (512 * sigma * sigma)
    for j in range(count):
        u = out[j] * factor
        u = u if u < 0.25 else 0.25
        value = 1 / 24 - u * (1 / 120 - u * (1 / 720))
        value = 1 - u * (1 - u * (1 / 2 - u * (1 / 6 - u * value)))
        for _ in range(8):
            value *= value
        out[j] = value
        total += value
    return total


@vector_kernel
def _log_likelihood(
    basis: FloatArray,
    mass: FloatArray,
    shares: FloatArray,
    count: int,
    ratio: FloatArray,
    work: FloatArray,
) -> float:
    """Solve from the last shares, and return the sum of log ratios (equation 7)."""
    shares[-1] += max(1 - shares.sum(), 0.0)
    for j in range(count):
        ratio[j] = 0.0
    for k in range(len(shares)):
        if shares[k] > 0:
            weight = shares[k] / mass[k]
            for j in range(count):
                ratio[j] += weight * basis[k, j]
    # At the optimum no ratio is below 1 / count, and from far below it steps are slow.
    least, low = 1 / count, 0
    for j in range(count):
        low += ratio[j] < least
    if low:
        for k in range(len(shares)):
            shares[k] *= 1 - least
        shares[-1] += least
        for j in range(count):
            ratio[j] += least * (1 - ratio[j])
    maximise(basis, mass, shares, count, TOLERANCE, _MAX_STEPS, ratio, work)
    total, product = 0.0, 1.0
    for j in range(count):
        product *= ratio[j]
        if j % 16 == 15:
            total, product = total + math.log(product), 1.0
    return max(total + math.log(product), 0.0)


@vector_kernel
def slide(
    settings: FloatArray,
    windows: FloatArray,
    rows: FloatArray,
    threshold: float,
    statistics: FloatArray,
) -> int:
    """Advance until the statistic reaches ``threshold``; return the rows used.

    A row that begins with NaN is passed over, and repeats the last statistic.
    """
    test, times, ratio, basis, reference, history, centres, sums, shares = window_parts(
        settings, windows
    )
    n_test, n_reference, n_basis = len(times), len(history), len(shares) - 1
    queue = windows[COUNTERS : COUNTERS + test.size + 2 * n_test + basis.size]
    sigma, full = settings[SIGMA], n_reference / (n_reference + n_test)
    work = np.empty(max(n_reference, n_test + n_basis + 1))
    mass = np.ones(n_basis + 1)
    for t in range(len(rows)):
        windows[CLOCK] += 1
        if math.isnan(rows[t, 0]):
            statistics[t] = windows[STATISTIC]
            continue
        count, stored = int(windows[COUNT]), int(windows[STORED])
        entered, held = int(windows[ENTERED]), windows[HOLD] > 0

        # While both windows grow, the reference gets two rows in three.
        if count == n_test or (stored < min(n_reference, 2 * count) and not held):
            if not held:
                slot = stored % n_reference
                if stored >= n_reference:
                    _gaussians(centres, n_basis, reference, slot, sigma, work)
                    for k in range(n_basis):
                        sums[k] -= work[k]
                for k in range(n_basis):
                    sums[k] += basis[k, 0]
                for i in range(len(test)):
                    reference[i, slot] = test[i, 0]
                stored += 1
            for cell in range(len(queue) - 1):
                queue[cell] = queue[cell + 1]
            count -= 1

        newest, filled = entered % n_basis, min(stored, n_reference)
        for i in range(len(test)):
            test[i, count] = centres[i, newest] = rows[t, i]
        times[count], basis[n_basis, count] = windows[CLOCK], 1.0
        _gaussians(centres, n_basis, test, count, sigma, work)
        for k in range(n_basis):
            basis[k, count] = work[k]
        count += 1
        _gaussians(test, count, centres, newest, sigma, work)
        for j in range(count):
            basis[newest, j] = work[j]
        sums[newest] = _gaussians(reference, filled, centres, newest, sigma, work)
        shares[newest] = 0.0
        windows[COUNT], windows[STORED], windows[ENTERED] = count, stored, entered + 1
        windows[HOLD] -= held

        statistic = 0.0
        if count >= min(MIN_TEST_ROWS, n_test) and filled >= MIN_REFERENCE_ROWS:
            for k in range(n_basis):
                mass[k] = max(sums[k], settings[SUPPORT]) / filled
            # A centre that is not in the test window is given too much mass to be used.
            for age in range(count, n_basis):
                k = (newest - age) % n_basis
                mass[k], shares[k] = 1e9, 0.0
            statistic = _log_likelihood(basis, mass, shares, count, ratio, work)
            # Without a change, the sum grows with 1 + test rows / reference rows.
            statistic *= filled / (filled + count) / full
            if settings[TWO_SIDED]:
                usual = history.sum() / n_reference
                if not held:
                    history[entered % n_reference] = statistic
                statistic = abs(statistic - usual)
        statistics[t] = windows[STATISTIC] = statistic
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
    for _ in range(4):
        total, best = 0.0, -math.inf
        for back in range(1, len(ratio) + 1):
            total += math.log(ratio[-back]) - mean / 2
            if total > best:
                best, rows = total, back
        mean = max(best / rows + mean / 2, 0.0)
    return rows
