"""Write one matrix in every layout and format, with the libraries that people use.

Usage: write_formats.py FOLDER

`x.txt` and `entries.txt` list the files, each with the flags that it needs. `clean-x.csv` and
`clean-entries.csv` hold the same contents plainly. Files under `bad/` must be refused.
"""

import datetime
import os
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import openpyxl  # type: ignore[import-untyped, unused-ignore]
import pandas as pd  # type: ignore[import-untyped, unused-ignore]
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

ROWS, FEATURES, COLUMNS = 24, 12, 4
random = np.random.default_rng(1)
X = (
    random.integers(-8, 9, (ROWS, FEATURES))
    / 4
    * (random.random((ROWS, FEATURES)) < 0.4)
)
X[3], X[5] = 1.5, 0
M = np.where(random.random((ROWS, COLUMNS)) < 0.8, 1.0 * (X[:, :COLUMNS] > 0), np.nan)
IDS = np.arange(101, 101 + ROWS)
NAMES = [str(feature) for feature in range(FEATURES)]
DRUGS = ["RIF", "INH", "EMB", "Ré"]
CSR = sp.csr_array(X)
WIDE = pd.DataFrame(X, pd.Index(IDS, name="id"), NAMES)


def ipc(table: pa.Table, name: str) -> Iterator[str]:
    for codec in (None, "lz4", "zstd"):
        options = pa.ipc.IpcWriteOptions(compression=codec)
        for kind, new in (("arrow", pa.ipc.new_file), ("arrows", pa.ipc.new_stream)):
            with new(f"{name}-{codec}.{kind}", table.schema, options=options) as writer:
                writer.write_table(table, max_chunksize=7)
            yield f"{name}-{codec}.{kind}"


def long_forms() -> Iterator[str]:
    rows, features = np.nonzero((X != 0) | (np.arange(FEATURES) == 0))
    long = pd.DataFrame(
        {"row": IDS[rows], "feature": features, "value": X[rows, features]}
    )
    long.to_csv("clean-x.csv", index=False)
    table = pa.Table.from_pandas(long, preserve_index=False)
    for codec in ("none", "snappy", "gzip", "brotli", "zstd", "lz4"):
        pq.write_table(
            table, f"long-{codec}.parquet", compression=codec, row_group_size=50
        )
        yield f"long-{codec}.parquet"
    categories = long.astype({"row": str, "feature": str}).astype(
        {"feature": "category"}
    )
    categories.sample(frac=1, random_state=0).to_parquet("shuffled.parquet")
    long.set_index(["row", "feature"]).rename_axis(["a", "b"]).to_parquet(
        "multi-index.parquet"
    )
    long.set_axis(["c", "a", "b"], axis=1)[["a", "b", "c"]].to_parquet("keys.parquet")
    long.astype({"row": "uint64", "feature": "uint8", "value": "float16"}).to_parquet(
        "narrow.parquet"
    )
    decimals = table.set_column(2, "VALUE", table["value"].cast(pa.decimal128(9, 2)))
    pq.write_table(
        decimals, "decimal.parquet", data_page_version="2.0", write_page_checksum=True
    )
    yield from (
        "shuffled.parquet",
        "multi-index.parquet",
        "narrow.parquet",
        "decimal.parquet",
    )
    yield "keys.parquet --row-key c --feature-key a --value-key b"
    for key in ("feature", "batch"):
        long.assign(batch=rows % 3).to_parquet(
            f"by-{key}", partition_cols=[key], index=False
        )
        for name in ("_SUCCESS", ".part-0.crc", "empty-part"):
            Path(f"by-{key}", name).touch()
        yield f"by-{key}"
    yield from ipc(pa.Table.from_pandas(categories), "long")


def nested_forms() -> Iterator[str]:
    indices = pa.ListArray.from_arrays(CSR.indptr, CSR.indices)
    values = pa.ListArray.from_arrays(CSR.indptr, CSR.data)
    pairs = pa.StructArray.from_arrays([CSR.indices, CSR.data], ["index", "value"])
    texts = pa.array(CSR.indices).cast(pa.string())
    spark = [
        {"type": 1, "size": None, "indices": None, "values": X[row].tolist()}
        if row % 3 == 0
        else {
            "type": 0,
            "size": FEATURES,
            "indices": on.as_py(),
            "values": values[row].as_py(),
        }
        for row, on in enumerate(indices)
    ]
    for name, columns in {
        "lists": {"indices": indices, "values": values},
        "large": {
            "Indices": indices.cast(pa.large_list(pa.large_string())),
            "Values": values,
        },
        "structs": {"features": pa.ListArray.from_arrays(CSR.indptr, pairs)},
        "map": {"features": pa.MapArray.from_arrays(CSR.indptr, CSR.indices, CSR.data)},
        "text-map": {"counts": pa.MapArray.from_arrays(CSR.indptr, texts, CSR.data)},
        "spark": {"features": pa.array(spark)},
        "dense": {"embedding": pa.FixedSizeListArray.from_arrays(X.ravel(), FEATURES)},
    }.items():
        table = pa.table({"id": IDS, **columns})
        pq.write_table(table, f"{name}.parquet", compression="none", row_group_size=10)
        yield f"{name}.parquet"
        yield from ipc(table, name)


def wide_forms() -> Iterator[str]:
    WIDE.to_parquet("index.parquet")
    WIDE.set_axis(IDS.astype(str)).to_parquet("unnamed-index.parquet")
    WIDE.set_axis(pd.RangeIndex(101, 101 + ROWS)).to_parquet("range-index.parquet")
    WIDE.reset_index().sample(frac=1, random_state=0).to_parquet(
        "leftover-index.parquet"
    )
    yield from (
        f"{kind}index.parquet" for kind in ("", "unnamed-", "range-", "leftover-")
    )
    WIDE.reset_index().to_feather("wide.feather")
    WIDE.to_csv("wide.csv.gz")
    WIDE.to_csv("wide.tsv", sep="\t", encoding="utf-16")
    WIDE.to_csv("wide-comma.csv", sep=";", decimal=",", encoding="utf-8-sig")
    WIDE.T.to_csv("transposed.csv")
    WIDE.to_excel("openpyxl.xlsx", engine="openpyxl")
    WIDE.to_excel("xlsxwriter.xlsx", engine="xlsxwriter", startrow=2, startcol=1)
    yield from ("wide.feather", "wide.csv.gz", "wide.tsv", "wide-comma.csv")
    yield from ("openpyxl.xlsx", "xlsxwriter.xlsx", "transposed.csv --transpose")
    with (
        zipfile.ZipFile("xlsxwriter.xlsx") as packed,
        zipfile.ZipFile("stored.xlsx", "w") as plain,
    ):
        for member in packed.namelist():
            plain.writestr(member, packed.read(member))
    yield "stored.xlsx"


def matrices() -> Iterator[str]:
    Path("rows.txt").write_text("".join(f"{row}\n" for row in IDS))
    Path("features.txt").write_text("\n".join(NAMES))
    rows, both = (
        "--row-names rows.txt",
        "--row-names rows.txt --feature-names features.txt",
    )
    for kind in ("csr", "csc", "coo", "dia"):
        sp.save_npz(f"{kind}.npz", CSR.asformat(kind), compressed=kind == "csc")
    sp.save_npz("bsr.npz", CSR.tobsr((3, 2)), compressed=False)
    halves = sp.coo_matrix(X / 2)
    twice = (np.tile(halves.data, 2), (np.tile(halves.row, 2), np.tile(halves.col, 2)))
    sp.save_npz("repeats.npz", sp.coo_matrix(twice, X.shape))
    np.savez_compressed("dense.npz", X)
    yield from (
        f"{k}.npz {rows}"
        for k in ("csr", "csc", "coo", "dia", "bsr", "repeats", "dense")
    )
    for name, array in (
        ("c", X),
        ("fortran", np.asfortranarray(X, ">f4")),
        ("half", X.astype("f2")),
    ):
        np.save(f"{name}.npy", array)
        yield f"{name}.npy {rows}"
    scipy.io.mmwrite("sparse.mtx", CSR)
    scipy.io.mmwrite("dense.mtx", X)
    scipy.io.mmwrite("transposed.mtx", CSR.T)
    yield from (
        f"sparse.mtx {both}",
        f"dense.mtx {both}",
        f"transposed.mtx {both} --transpose",
    )
    dump_svmlight_file(X, IDS % 2, "zero.svm", comment="about", query_id=IDS)
    dump_svmlight_file(X, IDS % 2, "one.svm", zero_based=False)
    dump_svmlight_file(X, sp.csr_matrix(M == 1), "multi.svm", multilabel=True)
    Path("extreme.txt").write_text(
        f"{ROWS} {FEATURES} 4\n" + Path("multi.svm").read_text()
    )
    yield from (
        f"zero.svm {rows}",
        f"one.svm {both}",
        f"multi.svm {rows}",
        f"extreme.txt {both}",
    )


def entries() -> Iterator[str]:
    wide = pd.DataFrame(M, WIDE.index, DRUGS)
    long = (
        wide.stack()
        .dropna()
        .rename_axis(["row", "column"])
        .rename("value")
        .reset_index()
    )
    long.to_csv("clean-entries.csv", index=False)
    wide.to_parquet("m.parquet")
    wide.to_csv("m.csv", sep=";", decimal=",", na_rep="NA", encoding="cp1252")
    wide.to_excel("m.xlsx")
    long.to_feather("m.feather")
    long.to_parquet("m-parts", partition_cols=["column"])
    yield from ("m.parquet", "m.csv", "m.xlsx", "m.feather", "m-parts")
    Path("drugs.txt").write_text("\n".join(DRUGS), encoding="utf-8")
    seen = np.nonzero(~np.isnan(M))
    sparse = sp.coo_array((M[seen], seen), M.shape)
    np.save("m.npy", M)
    sp.save_npz("m.npz", sparse.tocsc())
    scipy.io.mmwrite("m.mtx", sparse)
    lines = (
        " ".join(f"{j}:{v}" for j, v in enumerate(row) if not np.isnan(v)) for row in M
    )
    Path("m.txt").write_text(
        f"{ROWS} {COLUMNS}\n" + "".join(f"{line}\n" for line in lines)
    )
    for kind in ("npy", "npz", "mtx", "txt"):
        yield f"m.{kind} --entries-row-names rows.txt --entries-column-names drugs.txt"


def bad_files() -> None:
    os.mkdir("bad")
    np.save("bad/objects.npy", np.array([{}]))
    np.save("bad/complex.npy", X * 1j)
    np.save("bad/cube.npy", np.zeros((2, 2, 2)))
    np.save("bad/nan.npy", M)
    np.savez("bad/two.npz", a=X, b=X)
    np.savez(
        "bad/outside.npz", format="coo", shape=[2, 2], row=[0], col=[2], data=[1.0]
    )
    WIDE.to_pickle("bad/table.pickle")
    WIDE.assign(day=pd.Timestamp(2024, 3, 1)).to_parquet("bad/date.parquet")
    for name, cell in (("date", datetime.date(2024, 3, 1)), ("formula", "=1+1")):
        book = openpyxl.Workbook()
        for line in (["id", "f"], ["a", 1], ["b", cell]):
            book.worksheets[0].append(line)
        book.save(f"bad/{name}.xlsx")


def main() -> None:
    os.chdir(sys.argv[1])
    features = [*long_forms(), *nested_forms(), *wide_forms(), *matrices()]
    Path("x.txt").write_text("\n".join(features))
    Path("entries.txt").write_text("\n".join(entries()))
    bad_files()
    with pd.ExcelWriter("sheets.xlsx") as book:
        pd.DataFrame().to_excel(book, sheet_name="blank")
        WIDE[:2].to_excel(book, sheet_name="pilot")
        WIDE.to_excel(book, sheet_name="cohort")


if __name__ == "__main__":
    main()
