"""Name, flatten and check the steps of a pipeline."""

from collections import Counter
from typing import Any

from sklearn.pipeline import Pipeline

from sktime_cpd.base._detector import OnlineDetector

Step = tuple[str, Any]


def _is_named(step: Any) -> bool:
    return (
        isinstance(step, tuple | list) and len(step) == 2 and isinstance(step[0], str)
    )


def is_skipped(estimator: Any) -> bool:
    """Tell whether a step is one of scikit-learn's two spellings of no step."""
    return estimator is None or (
        isinstance(estimator, str) and estimator == "passthrough"
    )


def name_steps(steps: Any) -> list[Step]:
    """Return (name, estimator) pairs.

    A bare last step is "detector", and another is its class in lower case.
    """
    if not isinstance(steps, list | tuple):
        return []
    taken = Counter(step[0] for step in steps if _is_named(step))
    pairs = []
    for number, step in enumerate(steps, start=1):
        if _is_named(step):
            pairs.append((step[0], step[1]))
            continue
        name = "detector" if number == len(steps) else type(step).__name__.lower()
        taken[name] += 1
        pairs.append((name if taken[name] == 1 else f"{name}-{taken[name]}", step))
    return pairs


def unwrap(transformer: Any) -> list[Any]:
    """Return the transformers inside sktime's and scikit-learn's wrappers."""
    if isinstance(transformer, Pipeline):
        inner = [step for _, step in transformer.steps]
    elif hasattr(transformer, "get_tag"):
        # Imported only for sktime's objects, because it takes a while.
        from sktime.transformations.adapt import TabularToSeriesAdaptor
        from sktime.transformations.compose import TransformerPipeline

        if isinstance(transformer, TransformerPipeline):
            inner = [step for _, step in name_steps(transformer.steps)]
        elif (
            isinstance(transformer, TabularToSeriesAdaptor)
            and not transformer.fit_in_transform
        ):
            inner = [transformer.transformer]
        else:
            return [transformer]
    else:
        return [] if is_skipped(transformer) else [transformer]
    return [leaf for step in inner for leaf in unwrap(step)]


def is_transformer(estimator: Any) -> bool:
    """Tell whether this is an instance that can be cloned, fitted and applied."""
    methods = ("fit", "transform", "get_params")
    able = all(hasattr(estimator, method) for method in methods)
    return able and not isinstance(estimator, type | OnlineDetector)


def check_steps(steps: Any) -> list[Step]:
    """Return the steps to fit, without wrappers, or say what is wrong with them."""
    pairs = name_steps(steps)
    if not pairs or not isinstance(pairs[-1][1], OnlineDetector):
        raise TypeError(
            "steps must be a list of transformers that ends with a detector of "
            f"sktime_cpd; got {steps!r}. For one of sktime's own detectors, write "
            "transformer * detector."
        )
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names) or any("__" in n or n == "steps" for n in names):
        raise ValueError(
            "The names in steps must be unique, free of '__' and other than 'steps'; "
            f"got {names}."
        )
    flat = []
    for name, step in pairs[:-1]:
        leaves = unwrap(step)
        for number, leaf in enumerate(leaves, start=1):
            if not is_transformer(leaf):
                raise TypeError(
                    f"Step {name!r} must be a transformer instance or 'passthrough'; "
                    f"got {leaf!r}. Wrap a function in FunctionTransformer."
                )
            flat.append((name if len(leaves) == 1 else f"{name}-{number}", leaf))
    return [*flat, pairs[-1]]
