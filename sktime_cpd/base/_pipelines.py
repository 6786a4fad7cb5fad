"""Reach the detector at the end of a scikit-learn pipeline."""

from typing import Any


def alarm_rows(estimator: Any, X: Any) -> Any:
    """Return what ``predict`` does, but the rows of the alarms if it reports onsets."""
    last, seen = final_step(estimator, X)
    if getattr(last, "report", None) == "onset":
        return last.explain(seen)["alarm"].rename("ilocs").to_frame()
    return last.predict(seen)


def final_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the fitted detector, and ``X`` as it reaches that detector.

    scikit-learn's ``Pipeline`` and searches forward ``predict`` but not ``explain``.
    """
    from sklearn.pipeline import Pipeline

    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, Pipeline):
        return estimator, X
    return final_step(
        estimator[-1], estimator[:-1].transform(X) if estimator[1:] else X
    )
