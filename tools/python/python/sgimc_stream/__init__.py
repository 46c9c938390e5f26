"""Sparse group inductive matrix completion on data larger than memory."""

from ._convert import Summary, convert
from ._estimator import SGIMC
from ._fitted import Finding, Member, Ranked
from ._native import DamagedError, InputError, UsageError, __version__
from ._source import Source

__all__ = [
    "SGIMC",
    "DamagedError",
    "Finding",
    "InputError",
    "Member",
    "Ranked",
    "Source",
    "Summary",
    "UsageError",
    "__version__",
    "convert",
]
