"""How the arrays of training were laid out, which a model keeps."""

import json
from dataclasses import asdict, dataclass, field

from ._native import Model
from ._source import positions

# A model's header has room for 16 MB.
_LONGEST_ANNOTATION = 8 << 20


@dataclass
class AxisLayout:
    """The rows or the columns of training, as far as they were in memory."""

    count: int | None = None
    # Left out when they are the positions.
    labels: list[str] | None = None
    # Of an array of features that had no names for its rows.
    digest: str | None = None
    feature_count: int | None = None
    is_positional: bool = False
    # Of a data frame of features, and the one among them that named its rows.
    headings: list[str] | None = None
    key: str | None = None

    def names(self) -> list[str] | None:
        return self.labels or (None if self.count is None else positions(self.count))


@dataclass
class Layout:
    """What turns a model's answers, which go by name, into arrays like those of training."""

    axes: list[AxisLayout] = field(default_factory=lambda: [AxisLayout(), AxisLayout()])
    is_vector: bool = False
    # Of an array X that had no names for its rows.
    x_digest: str | None = None

    def annotation(self) -> str:
        text = json.dumps({"python": asdict(self)})
        return text if len(text) <= _LONGEST_ANNOTATION else ""

    @classmethod
    def of(cls, model: Model) -> "Layout":
        """A model from elsewhere has none, and its answers keep the model's own order."""
        try:
            saved = json.loads(model.annotation())["python"]
            axes = [AxisLayout(**axis) for axis in saved["axes"]]
            return cls(axes, saved["is_vector"], saved.get("x_digest"))
        except (ValueError, KeyError, TypeError):
            return cls()
