"""Opens X, Y, covariates and M together."""

from functools import partial

from . import _entries
from ._entries import Cells
from ._features import Opening, open_side
from ._layout import AxisLayout, Layout
from ._native import Entries, InputError, Model, Store, UsageError
from ._session import Session
from ._source import Data, Path, Source, as_source, is_path, positions, reading

# Pickles of earlier releases look for the layout's classes here.
__all__ = ["AxisLayout", "Layout", "Problem"]

# The headings of a wider frame would not fit into a model's header.
_MOST_HEADINGS = 100_000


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
        given: Data = None,
    ) -> None:
        self.session, self.intermediate = session, "skip"
        self._model, self._layout = model, layout or Layout()
        self._x_source, self._m_source = as_source(X), as_source(M)
        self._observed: Cells | Path | None = None
        if M is not None:
            self._observed = _entries.gather(self._m_source, sample_weight, session)
        elif sample_weight is not None:
            raise UsageError("sample_weight needs M")
        self._given_source = as_source(given)
        self._given = (
            None if given is None else _entries.gather(self._given_source, None, session, "given")
        )
        self.sides = [
            open_side(data, Opening(role, partial(self._name_array, axis), session, model, trained))
            for axis, (role, data, trained) in enumerate(
                zip("XY", (X, Y), self._layout.axes, strict=True)
            )
        ]
        self._check_widths()
        digests = self.sides[0].digest, self._layout.x_digest
        # Equal positions in two arrays do not make the same rows.
        is_other_array = None not in digests and digests[0] != digests[1]
        self.known_rows = False if known_rows is None and is_other_array else known_rows
        extra = open_side(
            covariates,
            Opening(
                "covariates", self._name_covariates, session, model, AxisLayout(), self.sides[0]
            ),
        )
        self.stores: tuple[Store | None, Store | None, Store | None]
        self.stores = (self.sides[0].store, self.sides[1].store, extra.store)

    def entries(self, positive: object = None, intermediate: str = "skip") -> Entries:
        source = self._x_source if self._observed is None else self._m_source
        return self._open(self._observed, source, positive, intermediate)

    def known(self) -> tuple[bool | None, Entries | None]:
        """Whether rows with names from training are those rows, and any given entries."""
        if self._given is None:
            return self.known_rows, None
        return self.known_rows, self._open(self._given, self._given_source, None, self.intermediate)

    def _open(
        self, observed: Cells | Path | None, source: Source, positive: object, intermediate: str
    ) -> Entries:
        job = self.session.job
        labelling = {
            "reading": reading(source),
            "positive": None if positive is None else str(positive),
            "intermediate": intermediate,
        }
        if isinstance(observed, Cells):
            rows, columns = (
                (self._names_of(observed, axis), observed.places[axis]) for axis in (0, 1)
            )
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
        return self._names_of(self._observed, axis) if isinstance(self._observed, Cells) else None

    def _names_of(self, cells: Cells, axis: int) -> list[str]:
        trained = self._layout.axes[axis].names()
        if axis == 0 and self._has_bare_given_rows():
            trained = [f"new {position}" for position in range(cells.shape[0])]
        return cells.names(axis, self.sides[axis], trained)

    def _has_bare_given_rows(self) -> bool:
        """Without X, the rows of a given array without names are new ones."""
        is_bare = isinstance(self._given, Cells) and self._given.labels[0] is None
        return is_bare and self.sides[0].store is None

    def asked_names(self, axis: int) -> list[str] | None:
        """The rows or columns that answers are for, unless their order is the model's own."""
        if self.sides[axis].store is not None:
            return self.sides[axis].names
        if axis == 0 and isinstance(self._given, Cells):
            return self._names_of(self._given, 0)
        return None if axis == 0 and self._given is not None else self._layout.axes[axis].names()

    def is_positional(self, axis: int) -> bool:
        """Whether those have no names of their own, so that integers are their positions."""
        return self.sides[axis].digest is not None or (axis == 0 and self._has_bare_given_rows())

    def layout(self, appends_rows: bool) -> Layout:
        """`appends_rows` says whether the model will have terms for single rows of X."""
        layout = Layout(is_vector=isinstance(self._observed, Cells) and self._observed.is_vector)
        layout.x_digest = self.sides[0].digest
        for axis, (side, kept) in enumerate(zip(self.sides, layout.axes, strict=True)):
            if side.store is not None:
                kept.feature_count = side.store.feature_count()
                kept.is_positional = side.is_positional
            if side.frame is not None and len(side.frame.headings) <= _MOST_HEADINGS:
                renamed = side.feature_names if side.key is None else None
                kept.headings, kept.key = renamed or side.frame.headings, side.key
                kept.feature_count = len(kept.headings)
            names = self.names(axis) if side.store is None else side.names
            if names is not None and (axis == 1 or side.store is None or appends_rows):
                kept.count, kept.digest = len(names), side.digest
                kept.labels = None if names == positions(len(names)) else names
        return layout

    def _name_array(self, axis: int, count: int, digest: str) -> list[str]:
        """Names for the rows of an X or Y that has none."""
        trained, cells = self._layout.axes[axis], self._observed or self._given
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
