"""Opens X, Y, covariates and M together, and remembers how their arrays were laid out."""

import json
from dataclasses import asdict, dataclass, field
from functools import partial

from . import _entries
from ._entries import Cells
from ._features import open_side
from ._native import Entries, InputError, Model, Store, UsageError
from ._session import Session
from ._source import Data, Path, Source, as_source, is_path, positions, reading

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


class Problem:
    """The inputs of one call. Unless it is a fit, they are for a `model` with its `layout`."""

    def __init__(
        self,
        session: Session,
        X: Data,
        Y: Data,
        covariates: Data,
        M: Data = None,
        sample_weight: Data = None,
        model: Model | None = None,
        layout: Layout | None = None,
        known_rows: bool | None = None,
    ) -> None:
        self.session = session
        self._model, self._layout = model, layout or Layout()
        self._x_source, self._m_source = as_source(X), as_source(M)
        self._observed: Cells | Path | None = None
        if M is not None:
            self._observed = _entries.gather(self._m_source, sample_weight, session)
        elif sample_weight is not None:
            raise UsageError("sample_weight needs M")
        self.sides = [
            open_side(data, role, partial(self._name_array, axis), self._model, session)
            for axis, (role, data) in enumerate([("X", X), ("Y", Y)])
        ]
        self._check_widths()
        digests = self.sides[0].digest, self._layout.x_digest
        # Equal positions in two arrays do not make the same rows.
        is_other_array = None not in digests and digests[0] != digests[1]
        self.known_rows = False if known_rows is None and is_other_array else known_rows
        extra = open_side(covariates, "covariates", self._name_covariates, model, session)
        self.stores: tuple[Store | None, Store | None, Store | None]
        self.stores = (self.sides[0].store, self.sides[1].store, extra.store)

    def entries(self, positive: object = None, intermediate: str = "skip") -> Entries:
        job, observed = self.session.job, self._observed
        source: Source = self._x_source if observed is None else self._m_source
        labelling = {
            "reading": reading(source),
            "positive": None if positive is None else str(positive),
            "intermediate": intermediate,
        }
        if isinstance(observed, Cells):
            rows, columns = ((self.names(axis) or [], observed.places[axis]) for axis in (0, 1))
            cells = (rows, columns, observed.values, observed.weights)
            return Entries.from_cells(job, cells, self.stores, labelling, self._model)
        if observed is None and not is_path(source.data):
            raise UsageError(
                "M is missing, and X is not a file that holds labels: "
                "SGIMC requires y to be passed, but the target y is None"
            )
        path = source.data if observed is None else observed
        return Entries.open(job, path, observed is None, self.stores, labelling, self._model)

    def names(self, axis: int) -> list[str] | None:
        """The names of M's rows or columns, if M is a matrix."""
        if not isinstance(self._observed, Cells):
            return None
        return self._observed.names(axis, self.sides[axis], self._layout.axes[axis].names())

    def layout(self, appends_rows: bool) -> Layout:
        """`appends_rows` says whether the model will have terms for single rows of X."""
        layout = Layout(is_vector=isinstance(self._observed, Cells) and self._observed.is_vector)
        layout.x_digest = self.sides[0].digest
        for axis, (side, kept) in enumerate(zip(self.sides, layout.axes, strict=True)):
            if side.store is not None:
                kept.feature_count = side.store.feature_count()
                kept.is_positional = side.is_positional
            names = self.names(axis) if side.store is None else side.names
            if names is not None and (axis == 1 or side.store is None or appends_rows):
                kept.count, kept.digest = len(names), side.digest
                kept.labels = None if names == positions(len(names)) else names
        return layout

    def _name_array(self, axis: int, count: int, digest: str) -> list[str]:
        """Names for the rows of an X or Y that has none."""
        trained, cells = self._layout.axes[axis], self._observed
        if digest == trained.digest:
            return trained.names() or []
        labels = cells.labels[axis] if isinstance(cells, Cells) else None
        if labels is not None and len(set(labels)) == count:
            return labels
        if trained.count is not None and (cells is None or isinstance(cells, Cells)):
            # Under their positions, they would get the offsets and terms of training's rows.
            return [f"new {position}" for position in range(count)]
        return positions(count)

    def _name_covariates(self, count: int, _digest: str) -> list[str]:
        x = self.sides[0]
        names = x.names or self.names(0)
        if names is None and x.store is None:
            names = self._layout.axes[0].names()
        if names is None:
            raise InputError(
                "the covariates have no row names, and there is no array to take them from\n"
                "  what to do: give them as a data frame, or as Source(covariates, rows=names)"
            )
        if len(names) != count:
            raise InputError(f"the covariates have {count} rows, and {len(names)} are needed")
        return names

    def _check_widths(self) -> None:
        for role, side, trained in zip("XY", self.sides, self._layout.axes, strict=True):
            if side.store is not None and side.is_positional and trained.is_positional:
                count = side.store.feature_count()
                if count != trained.feature_count:
                    raise InputError(
                        f"{role} has {count} features, but SGIMC is expecting "
                        f"{trained.feature_count} features as input"
                    )
