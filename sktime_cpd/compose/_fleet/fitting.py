"""Fit the series of a fleet."""

from collections.abc import Hashable
from typing import Any

from sklearn.base import clone

from sktime_cpd.compose._fleet.rows import Job, message


def fit_one(template: Any, X: Any, y: Any, large: bool) -> Any:
    """Return a fitted clone."""
    return clone(template).fit(X, y)


def fit_many(
    template: Any,
    jobs: list[Job],
    keys: dict[int, Hashable],
    labels: dict[int, Any],
    large: bool,
) -> tuple[dict[int, Any], dict[int, str]]:
    """Return the fitted detectors and the failures, by id."""
    fitted, errors = {}, {}
    for ids, rows, _ in jobs:
        for j, i in enumerate(ids.tolist()):
            try:
                fitted[i] = fit_one(
                    template, rows.native(j, keys[i]), labels.get(i), large
                )
            except Exception as error:
                errors[i] = message(error)
    return fitted, errors
