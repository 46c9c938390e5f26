"""Data frames as scikit-learn means them: each line is a row, and each column a feature."""

import re
from dataclasses import dataclass

import numpy as np

from . import _tables
from ._source import Data, Source, as_names, is_pandas

# Headings that say that a column names the rows.
_KEY = re.compile(r"row|id|iid|name|sample|isolate|strain|accession|.+[_ .]id", re.IGNORECASE)
# With one of these, the library's reader decides what the lines of a table are.
_SHAPING = {"column_key", "value_key", "transpose", "where", "all_rows", "pool_hits", "row_names"}


@dataclass(frozen=True)
class Frame:
    """A pandas, Polars or Arrow table."""

    data: Data
    headings: list[str]
    # A pandas index, as text.
    index: list[str] | None

    @classmethod
    def of(cls, data: Data) -> "Frame":
        if not is_pandas(data):
            data = _tables.as_arrow(data)
            if not _tables.has_index(data):
                return cls(data, list(data.column_names), None)
            data = data.to_pandas()
        frame = data.to_frame() if data.ndim == 1 else data
        return cls(frame, as_names(frame.columns), as_names(frame.index))

    def __len__(self) -> int:
        return len(self.data)

    def key(self, source: Source) -> str | None:
        """The column that names the rows, if the source or a heading says so."""
        if "row_key" in source.table:
            return str(source.table["row_key"])
        keys = [heading for heading in self.headings if _KEY.fullmatch(heading)]
        # Something like `store_id` may well be a category.
        return next((key for key in keys if are_distinct(self.names_in(key))), None)

    def is_long(self, source: Source) -> bool:
        """Whether the source or the headings say that a row may have many lines."""
        if source.table.get("layout") == "long" or _SHAPING & set(source.table):
            return True
        if source.table.get("layout") == "wide":
            return False
        if (key := source.table.get("row_key")) is not None:
            return key not in self.headings or not are_distinct(self.names_in(str(key)))
        lowered = {heading.lower() for heading in self.headings}
        return "feature" in lowered and any(map(_KEY.fullmatch, lowered))

    def repeats_its_key(self) -> bool:
        """Whether it is a narrow table such as sample and gene, whose first heading is a key's."""
        first = self.headings[0]
        is_key = _KEY.fullmatch(first) is not None and not first.lower().endswith("_id")
        return len(self.headings) <= 3 and is_key and not are_distinct(self.names_in(first))

    def names_in(self, heading: str) -> list[str]:
        at = self.headings.index(heading)
        is_arrow = not is_pandas(self.data)
        cells = self.data.column(at).to_pylist() if is_arrow else self.data.iloc[:, at].tolist()
        return _tables.as_keys(cells)

    def without(self, heading: str | None) -> "Frame":
        kept = [at for at, own in enumerate(self.headings) if own != heading]
        if len(kept) == len(self.headings):
            return self
        data = self.data.iloc[:, kept] if is_pandas(self.data) else self.data.select(kept)
        return Frame(data, [self.headings[at] for at in kept], self.index)

    def has_only_numbers(self) -> bool:
        if is_pandas(self.data):
            return all(dtype.kind in "biuf" for dtype in self.data.dtypes)
        return _tables.are_numbers(self.data)

    def numbers(self) -> Data:
        if not is_pandas(self.data):
            return np.column_stack([column.to_numpy() for column in self.data.columns])
        # Converting a sparse frame would turn a fill value such as NaN into zeros.
        if all(getattr(dtype, "fill_value", None) == 0 for dtype in self.data.dtypes):
            return self.data.sparse.to_coo()
        with np.errstate(over="ignore"):
            return self.data.to_numpy(dtype=np.float32, na_value=np.nan)

    def table(self) -> Data:
        """Its columns as an Arrow table, without the index."""
        if not is_pandas(self.data):
            return self.data
        plain = self.data.set_axis(self.headings, axis=1).reset_index(drop=True)
        return _tables.as_arrow(plain).replace_schema_metadata(None)


def are_distinct(names: list[str]) -> bool:
    """Whether they can name the rows of a table."""
    return len(set(names)) == len(names) and all(name and name == name.strip() for name in names)
