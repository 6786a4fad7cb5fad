"""Generators of test streams, and fetchers and loaders for public data."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.datasets._fetchers import fetch_cloud, fetch_nab, fetch_rtt
    from sktime_cpd.datasets._injection import inject_change
    from sktime_cpd.datasets._loaders import (
        load_cesnet,
        load_cloud,
        load_kpi,
        load_nab,
        load_rtt,
        load_servers,
    )
    from sktime_cpd.datasets._network import make_network_probes
    from sktime_cpd.datasets._packets import make_packets
    from sktime_cpd.datasets._segments import make_distribution_changes
    from sktime_cpd.datasets._streams import make_noise, make_steps

__all__ = [
    "fetch_cloud",
    "fetch_nab",
    "fetch_rtt",
    "inject_change",
    "load_cesnet",
    "load_cloud",
    "load_kpi",
    "load_nab",
    "load_rtt",
    "load_servers",
    "make_distribution_changes",
    "make_network_probes",
    "make_noise",
    "make_packets",
    "make_steps",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "fetch_cloud": "._fetchers",
        "fetch_nab": "._fetchers",
        "fetch_rtt": "._fetchers",
        "load_cesnet": "._loaders",
        "load_cloud": "._loaders",
        "load_kpi": "._loaders",
        "load_nab": "._loaders",
        "load_rtt": "._loaders",
        "load_servers": "._loaders",
        "inject_change": "._injection",
        "make_distribution_changes": "._segments",
        "make_network_probes": "._network",
        "make_noise": "._streams",
        "make_packets": "._packets",
        "make_steps": "._streams",
    },
)
