"""The engine of `Fleet`.

``panels`` reads the input. ``course`` leads it through time, with the ``roster`` of
series, the ``incidents`` and the ``budget``. A ``shard`` holds the series' states, here
or on a ``cluster``: in a ``block`` of columns if they have one of the ``methods`` that
``sweep`` can run, else as ``singles``, and as ``arrivals`` until they are fitted.
"""
