"""Distribution families, trees and sample sources for `HierarchicalSearch`."""

from sktime_cpd.search._envelope import Envelope
from sktime_cpd.search._family import Family, Hypotheses
from sktime_cpd.search._gaussian import Gaussian
from sktime_cpd.search._interference import BernoulliInterference
from sktime_cpd.search._node import Leaves, Node
from sktime_cpd.search._rates import Bernoulli, Exponential, Poisson
from sktime_cpd.search._result import SearchResult
from sktime_cpd.search._sources import SimulatedSource, TableSource
from sktime_cpd.search._tree import Tree

__all__ = [
    "Bernoulli",
    "BernoulliInterference",
    "Envelope",
    "Exponential",
    "Family",
    "Gaussian",
    "Hypotheses",
    "Leaves",
    "Node",
    "Poisson",
    "SearchResult",
    "SimulatedSource",
    "TableSource",
    "Tree",
]
