"""From the parameters of a `KLIEPDetector` to the settings of its kernels."""

import warnings
from typing import Any

import numpy as np

from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.autoregression import check_order
from sktime_cpd._stats.layout import named, width
from sktime_cpd._typing import FloatArray

# Bounds on the settings, which keep a row's time and a state's memory reasonable.
_MAX_WINDOW, _MAX_REFERENCE, _MAX_LAGS, _MAX_CELLS = 2_000, 100_000, 100, 10**7
# With less support than this, the rounding error of running kernel sums would show.
_LEAST_SLIDING_SUPPORT = 1e-6
#: The default candidates, which a short window may cut without a warning.
N_BASIS = (5, 10)


def _grid(name: str, value: Any, **limits: Any) -> list:
    values = list(value) if np.ndim(value) == 1 and len(value) else [value]
    for candidate in values:
        check_number(name, candidate, **limits)
    return values


def _numerator_rows(detector: Any) -> int:
    swapped = detector.numerator == "reference"
    return detector.reference_window if swapped else detector.window


def candidates(detector: Any) -> dict[str, list]:
    """Return the grid of stage one."""
    sigmas = _grid("sigma", detector.sigma, low=1e-50, high=1e50)
    counts = _grid("n_basis", detector.n_basis, low=1, integer=True)
    return {
        "sigma": [float(sigma) for sigma in sigmas],
        "n_basis": sorted({int(min(n, _numerator_rows(detector))) for n in counts}),
    }


def check_settings(detector: Any) -> None:
    """Raise for a bad parameter of the windows or the kernel."""
    check_number("window", detector.window, 2, _MAX_WINDOW, integer=True)
    n_reference = detector.reference_window
    check_number(
        "reference_window",
        n_reference,
        fields.MIN_REFERENCE_ROWS,
        _MAX_REFERENCE,
        integer=True,
    )
    check_choice("numerator", detector.numerator, ("test", "reference"))
    most_centres = candidates(detector)["n_basis"][-1]
    n_below = n_reference + detector.window - _numerator_rows(detector)
    check_number("min_support", detector.min_support, 0, n_below / 2)
    check_choice("fit_intercept", detector.fit_intercept, (True, False))
    check_choice("preprocess", detector.preprocess, (True, False))
    check_choice("rule", detector.rule, ("direct", "two-sided"))
    check_number("lags", detector.lags, 0, _MAX_LAGS, integer=True)
    check_order(detector.ar_order)
    if not detector.preprocess and detector.ar_order not in (0, "auto"):
        raise ValueError(
            "ar_order must be 0 or 'auto' with preprocess=False, which removes no "
            f"autoregression; got {detector.ar_order!r}."
        )
    n_lagged = detector.n_features_in_ * (detector.lags + 1)
    per_row = max(n_lagged, most_centres if _refits(detector) else 0)
    if per_row * (detector.window + n_reference) > _MAX_CELLS:
        raise ValueError(
            f"The windows may hold at most {_MAX_CELLS:,} numbers. Lower lags or "
            "reference_window, or use fewer columns or centres."
        )
    given = not np.array_equal(detector.n_basis, N_BASIS)
    if given and np.max(detector.n_basis) > most_centres:
        warnings.warn(
            f"n_basis={np.max(detector.n_basis)} counts as {most_centres}, because "
            f"the centres are rows of the {detector.numerator} window. Lengthen that "
            "window, or make the other one the numerator.",
            stacklevel=2,
        )


def _refits(detector: Any) -> bool:
    """Whether the settings rule out starting from the last row's solution."""
    supported = detector.min_support >= _LEAST_SLIDING_SUPPORT
    return not (supported and detector.fit_intercept and detector.numerator == "test")


def new_settings(detector: Any, n_varying: int, unit: float) -> FloatArray:
    """Return the settings, but for those that stage one selects."""
    settings = np.zeros(width(fields.SETTINGS))
    setting = named(settings, fields.SETTINGS)
    n_lagged = detector.n_features_in_ * (detector.lags + 1)
    setting.n_lagged = n_lagged
    setting.width = n_lagged + (n_lagged > 1 and detector.preprocess)
    setting.n_test = detector.window
    setting.n_reference = detector.reference_window
    setting.support = detector.min_support
    setting.adapt = detector.after_alarm == "adapt"
    setting.raw = not detector.preprocess
    setting.no_intercept = not detector.fit_intercept
    setting.swapped = detector.numerator == "reference"
    setting.refit = _refits(detector)
    # Unlike a median distance, the norm of standardised rows is not 0 for ties.
    norm = np.sqrt(max(n_varying, 1) * (detector.lags + 1))
    setting.radius = norm if detector.preprocess else 1 / unit
    return settings


def warn_of_short_windows(detector: Any, threshold: float) -> None:
    """Warn if the windows cannot keep the run length."""
    n_test, n_reference = detector.window, detector.reference_window
    bounded = not _refits(detector)
    if bounded and threshold > n_test * np.log(n_reference / detector.min_support):
        problem = "no change can reach the threshold that arl asks for"
        remedy = "Use longer windows or a lower min_support"
    elif detector.after_alarm == "reset" and n_reference < 3 * n_test:
        problem = "a reference that 'reset' holds still alarms more often than arl"
        remedy = "Make the reference at least thrice the other window"
    else:
        return
    warnings.warn(
        f"With window={n_test} and reference_window={n_reference}, {problem}. "
        f"{remedy}.",
        stacklevel=2,
    )
