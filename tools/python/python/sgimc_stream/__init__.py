"""Sparse group inductive matrix completion on data larger than memory."""

from ._convert import Summary, convert
from ._estimator import SGIMC
from ._fitted import Finding, Member, Ranked, VarianceShares
from ._native import DamagedError, InputError, UsageError, __version__
from ._serving import Embedding, Recommendations
from ._source import Source

__all__ = [
    "SGIMC",
    "DamagedError",
    "Embedding",
    "Finding",
    "InputError",
    "Member",
    "Ranked",
    "Recommendations",
    "Source",
    "Summary",
    "UsageError",
    "VarianceShares",
    "__version__",
    "convert",
]
