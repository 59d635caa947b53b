"""A million-row synthetic CSV into a Market, against pandas.read_csv alone.

marketlab splits the text and parses its numbers on every core. pandas uses one.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from timing import best_times

import marketlab as ml

MARKETS, PRODUCTS, LIMIT = 5_000, 200, 3.0
ROLES = dict(market="city", firm="parent", product="model", price="msrp", quantity="sales")
ROLES.update(size="buyers", origin="country", home="us", foreign_parts="foreign_parts")


def write_sample(path: Path) -> None:
    rng, rows = np.random.default_rng(0), MARKETS * PRODUCTS
    model = np.tile(np.arange(PRODUCTS), MARKETS)
    columns = {
        "city": np.repeat(np.arange(MARKETS), PRODUCTS),
        "model": pa.array([f"model {i}" for i in range(PRODUCTS)]).take(model),
        "parent": pa.array([f"firm {i}" for i in range(20)]).take(model % 20),
        "country": pa.array(["us", "jp", "de", "mx", "kr", "ca", "cn"]).take(model % 7),
        "segment": pa.array(["car", "suv", "truck"]).take(model % 3),
        "hp": rng.integers(80, 400, rows),
        "foreign_parts": rng.uniform(size=rows).round(2),
        "exchange_rate": rng.normal(size=rows).round(6),
        "msrp": rng.uniform(15, 80, rows).round(3),
        "sales": rng.integers(1, 2_000, rows),
        "buyers": np.full(rows, 1_000_000),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def main() -> None:
    print(f"Reading {MARKETS * PRODUCTS:,} rows of synthetic CSV, with {pa.cpu_count()} cores\n")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "products.csv"
        write_sample(path)
        readers = {
            "pandas.read_csv": lambda: pd.read_csv(path),
            "Market.read": lambda: ml.Market.read(path, **ROLES),
        }
        times = best_times(readers, repeats=7)
        expected = ml.Market.from_frame(pd.read_csv(path), **ROLES)
        pd.testing.assert_frame_equal(ml.Market.read(path, **ROLES).to_frame(), expected.to_frame())
    for name, seconds in times.items():
        print(f"{name:<16} {seconds:6.2f} s")
    ratio = times["Market.read"] / times["pandas.read_csv"]
    print(f"\nMarket.read takes {ratio:.1f} times as long. The limit is {LIMIT:g}.")
    sys.exit(int(ratio > LIMIT))


if __name__ == "__main__":
    main()
