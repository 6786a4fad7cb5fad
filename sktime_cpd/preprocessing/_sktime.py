"""The transformers as steps of sktime's own pipelines."""

from typing import Any

from sktime.transformations.adapt import TabularToSeriesAdaptor

from sktime_cpd.preprocessing._transformer import StreamTransformer


class IndexedAdaptor(TabularToSeriesAdaptor):
    """sktime's adaptor, except that the transformer is shown the time index."""

    def __init__(self, transformer: StreamTransformer) -> None:
        super().__init__(transformer, input_type="pandas")

    def _get_args(self, X: Any, y: Any, method: str = "fit") -> dict[str, Any]:
        return {"X": X}

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, StreamTransformer):
            other = IndexedAdaptor(other)
        return super().__mul__(other)
