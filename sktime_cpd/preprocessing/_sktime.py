"""The transformers as steps of sktime's own pipelines."""

from typing import Any

from sktime.transformations.adapt import TabularToSeriesAdaptor


class IndexedAdaptor(TabularToSeriesAdaptor):
    """sktime's adaptor, except that the transformer is shown the time index."""

    def __init__(self, transformer: Any) -> None:
        super().__init__(transformer, input_type="pandas")

    def _get_args(self, X: Any, y: Any, method: str = "fit") -> dict[str, Any]:
        return {"X": X}

    def __mul__(self, other: Any) -> Any:
        # sktime would wrap our transformer in its own adaptor, which hides the index.
        if hasattr(other, "_for_sktime"):
            other = other._for_sktime()
        return super().__mul__(other)
