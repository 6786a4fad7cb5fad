"""What sktime's detectors need in order to be scikit-learn estimators too."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from sklearn import exceptions as sklearn_errors
from sktime import exceptions as sktime_errors
from sktime.detection.base import BaseDetector

from sktime_cpd._params import check_choice
from sktime_cpd._persistence import Saveable


class NotFittedError(sktime_errors.NotFittedError, sklearn_errors.NotFittedError):
    """The two libraries' errors are unrelated, and a caller may catch either."""


class Estimator(Saveable, BaseDetector):
    """An sktime detector that works in ``Pipeline`` and ``GridSearchCV``."""

    _tags: dict[str, Any] = {
        "authors": "sktime-cpd developers",
        "maintainers": "sktime-cpd developers",
        "task": "change_point_detection",
        "learning_type": "unsupervised",
    }

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            input_tags=InputTags(one_d_array=True, allow_nan=True),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self.is_fitted)

    def check_is_fitted(self, method_name: str | None = None) -> None:
        """Raise ``NotFittedError`` unless `fit` has been called."""
        try:
            super().check_is_fitted(method_name)
        except sktime_errors.NotFittedError as error:
            raise NotFittedError(*error.args) from None

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's choice of container, which a ``Pipeline`` passes on.

        A detector's results are pandas frames under every choice, as sktime requires.
        """
        check_choice("transform", transform, (None, "default", "pandas", "polars"))
        return self

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Start from no fitted attributes, and bring the old ones back on failure."""
        before = dict(vars(self))
        try:
            for name in before:
                if name.endswith("_") and not name.startswith("_"):
                    delattr(self, name)
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        self._is_fitted = True
