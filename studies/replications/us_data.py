"""Derive models/an_schorfheide_us.csv, US quarterly data from 1983 to 2007.

The source is the public-domain `macrodata` set of statsmodels, compiled by Skipper Seabold from
FRED (Federal Reserve Bank of St. Louis) and the US Bureau of Labor Statistics.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

BUNDLED = Path(__file__).parents[2] / "models" / "an_schorfheide_us.csv"


def us_data() -> pd.DataFrame:
    raw = macrodata.load_pandas().data
    raw.index = pd.PeriodIndex.from_fields(
        year=raw["year"].astype(int), quarter=raw["quarter"].astype(int), freq="Q"
    )
    series = {
        "YGR": 100 * np.log(raw["realgdp"] / raw["pop"]).diff(),
        "INFL": 400 * np.log(raw["cpi"]).diff(),
        "INT": raw["tbilrate"],
    }
    return pd.DataFrame(series).loc["1983Q1":"2007Q4"].rename_axis("date")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=BUNDLED)
    parser.add_argument("--quick", action="store_true", help="only compare with that file")
    options = parser.parse_args()
    text = us_data().to_csv(float_format="%.6f", lineterminator="\n")
    if not options.quick:
        options.out.write_text(text)
    if options.out.read_text() != text:
        raise SystemExit(f"{options.out.name} differs from its source.")
    print(f"{options.out.name} holds {len(us_data())} quarters, as in its source.")
