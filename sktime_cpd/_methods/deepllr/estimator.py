"""The log-likelihood ratio as the logit of a neural classifier."""

from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from sktime_cpd._exports import public
from sktime_cpd._neural.forward import perceptron
from sktime_cpd._params import check_choice, check_number, make_rng
from sktime_cpd._persistence import Versioned
from sktime_cpd._typing import Float32Array, FloatArray, Seed

# Live torch objects stay outside the estimator, whose saved state is plain data.
_NETS: WeakKeyDictionary[Any, list[Any]] = WeakKeyDictionary()


def with_default_net(net: Any, params: dict[str, Any]) -> dict[str, Any]:
    """Let ``net__...`` settings apply to the default net when ``net`` is None."""
    if params.get("net", net) is None and any(k.startswith("net__") for k in params):
        from sktime_cpd._methods.deepllr.nets import default_net

        return {**params, "net": default_net()}
    return params


@public("sktime_cpd.ratio")
class NeuralLLR(Versioned, BaseEstimator):
    """Estimate log p1(x) / p0(x) from a sample of each density.

    A classifier's logit is that ratio plus the log odds of the classes, which are
    subtracted. Training goes through skorch. A ReLU perceptron is then scored by a
    compiled kernel, and any other module by torch, in blocks.

    Parameters
    ----------
    net : skorch classifier, default=None
        None is an `MLP` trained with AdamW, which ``net__lr``, ``net__module__hidden``
        and the like can change. A module's arguments ``n_inputs`` and ``n_outputs``
        are set from the data. A net without callbacks gets early stopping and a
        cosine schedule.
    max_epochs : int, default=None
        Replaces the net's own limit.
    fallback : bool or "auto", default="auto"
        Whether to train the `MLP` without hidden layers too, and keep them only if
        they validate better. "auto" does so on fewer than 30,000 examples, unless the
        net has another module or other hidden layers than the default.
    random_state : int, Generator, RandomState or None, default=None
        None is a fixed seed.
    verbose : int, default=0
        Whether skorch prints each epoch.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels. The first is the denominator.
    loss_curve_ : list of float
        The validation loss per epoch.
    net_ : skorch net
        The trained net, on standardised features. A list, if the module had too few
        outputs and each class got its own.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.ratio import NeuralLLR
    >>> y = np.repeat([0, 1], [6000, 2000])
    >>> X = np.random.default_rng(0).normal(y)[:, None]
    >>> NeuralLLR().fit(X, y).log_ratio([[-0.5], [1.5]]).round()  # x - 1/2
    array([-1.,  1.])
    """

    def __init__(
        self,
        *,
        net: Any = None,
        max_epochs: int | None = None,
        fallback: bool | str = "auto",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.net = net
        self.max_epochs = max_epochs
        self.fallback = fallback
        self.random_state = random_state
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the default net included."""
        return super().set_params(**with_default_net(self.net, params))

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the ratio of each class to the first.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            0 for the denominator's rows and 1 for the numerator's. Further labels
            are further numerators.

        Returns
        -------
        self
        """
        from sktime_cpd._methods.deepllr.nets import fit_nets

        if self.max_epochs is not None:
            check_number("max_epochs", self.max_epochs, 1, integer=True)
        check_choice("fallback", self.fallback, ("auto", True, False))
        # A copy takes the failure, so that bad input leaves this fit as it was.
        new = clone(self)
        rows, labels = validate_data(new, X, y, dtype=np.float64)
        new.classes_, codes, counts = np.unique(
            labels, return_inverse=True, return_counts=True
        )
        if len(counts) < 2:
            raise ValueError(
                "y has one class; label the rows of the two samples 0 and 1."
            )
        spread = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)
        new._mean, new._scale = rows.mean(axis=0), spread
        new._prior = np.log(counts[1:] / counts[0])
        seed = int(make_rng(self.random_state).integers(2**31))
        standard = ((rows - new._mean) / new._scale).astype(np.float32)
        new._parts = fit_nets(
            self.net,
            standard,
            codes,
            self.max_epochs,
            self.fallback,
            seed,
            self.verbose,
        )
        new.loss_curve_ = new._parts[0]["losses"]
        new._template = new.net
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(new) | self.get_params(deep=False))
        _NETS.pop(self, None)
        return self

    def _nets(self) -> list[Any]:
        from sktime_cpd._methods.deepllr.nets import rebuild

        if self not in _NETS:
            width = self.n_features_in_
            _NETS[self] = [rebuild(self._template, width, p) for p in self._parts]
        return _NETS[self]

    @property
    def net_(self) -> Any:
        """The trained skorch net, built from the saved weights when first asked for."""
        check_is_fitted(self)
        nets = self._nets()
        return nets[0] if len(nets) == 1 else nets

    def _log_odds(self, standard: Float32Array) -> Float32Array:
        """Score standardised features; both sides have one column per sample."""
        results = []
        for number, part in enumerate(self._parts):
            if part["packed"] is not None:
                results.append(perceptron(part["packed"], standard))
            else:
                from sktime_cpd._methods.deepllr.nets import log_odds

                net = self._nets()[number]
                results.append(log_odds(net, standard.T, part["n_classes"]).T.copy())
        return results[0] if len(results) == 1 else np.vstack(results)

    def log_ratio(self, X: ArrayLike) -> FloatArray:
        """Return the log ratio per row; with several numerators, a column for each."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        standard = ((rows - self._mean) / self._scale).T.astype(np.float32, order="C")
        ratios = self._log_odds(standard).T - self._prior
        return ratios[:, 0] if len(self.classes_) == 2 else ratios

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the ratio itself."""
        return np.exp(self.log_ratio(X))

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """Return the log-likelihood of ``y`` with equal classes, less that of a guess.

        It is 0 for a ratio of 1, and in expectation highest for the true ratio.
        """
        ratios = self.log_ratio(X)
        logits = np.column_stack([np.zeros(len(ratios)), ratios])
        logits += np.log(logits.shape[1]) - logsumexp(logits, axis=1, keepdims=True)
        member = np.asarray(y)[:, None] == self.classes_
        if not member.any(axis=1).all():
            raise ValueError(f"y has other labels than fit saw ({self.classes_}).")
        means = [
            a[rows].mean()
            for a, rows in zip(logits.T, member.T, strict=True)
            if rows.any()
        ]
        return float(np.mean(means))
