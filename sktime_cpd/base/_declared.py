"""Give a class a constructor from the parameters that its body declares."""

import inspect
from typing import Any


def add_constructor(cls: Any) -> None:
    """Make each public ``name: type = default`` a keyword beside the inherited ones.

    A dataclass cannot do this, since sktime has its own use for ``__post_init__``.
    """
    defaults = {
        name: vars(cls)[name]
        for name in inspect.get_annotations(cls)
        if name in vars(cls) and name == name.strip("_")
    }
    if not defaults or "__init__" in vars(cls):
        return
    inherited = inspect.signature(cls.__init__)

    def __init__(self: Any, **params: Any) -> None:
        own = {name: params.pop(name, default) for name, default in defaults.items()}
        super(cls, self).__init__(**params)
        vars(self).update(own)

    # scikit-learn and sktime find an estimator's parameters in its signature.
    first, *others = inherited.parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        *(inspect.Parameter(name, keyword, default=x) for name, x in defaults.items()),
        *(
            other.replace(kind=keyword)
            for other in others
            if other.name not in defaults
        ),
    ]
    vars(__init__)["__signature__"] = inherited.replace(parameters=[first, *parameters])
    cls.__init__ = __init__
