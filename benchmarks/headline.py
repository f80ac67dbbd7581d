"""The README's picture, from the reports of `eegops reproduce`.

python -m benchmarks.headline reports docs/images/leakage.png
"""

import argparse
from pathlib import Path

import pandas as pd

from eegops.evaluation.figures import new_figure

ROWS = {
    "p1dcnn\nBonn AB-CD-E": ("ullah", "Table 8", "AB-CD-E"),
    "transform-cnn\nUCI Z-F-S": ("san-segundo", "UCI Z-F-S", "fourier"),
    "feature-ann\nCHB-MIT clips": ("boonyakitanont", "Table IV", "ANN"),
    "multichannel-cnn\nCHB-MIT clips": ("boonyakitanont", "Table IV", "CNN"),
    "topomap-ensemble\nSiena clips": ("topomap", "Study 1 on siena-17ch", "ensemble, MAF5"),
}
OURS = {
    "paper_protocol": ("ours, split as the paper does", "#D55E00", -0.1),
    "held_out": ("ours, records or patients held out", "#0072B2", 0.1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", type=Path)
    parser.add_argument("picture", type=Path)
    options, rows = parser.parse_args(), []
    for paper, table, case in ROWS.values():
        found = pd.read_csv(options.reports / paper / "results.csv")
        rows.append(found.set_index(["table", "case", "measure"]).loc[table, case, "accuracy"])
    shown, places = pd.DataFrame(rows), pd.Series(range(len(rows)))

    figure = new_figure("What a split adds to a score", 8, 4)
    axes = figure.subplots()
    axes.plot(shown.paper, places, "k|", markersize=16, label="the paper's, on its own data")
    for column, (label, colour, shift) in OURS.items():
        axes.hlines(places + shift, shown[f"{column}_low"], shown[f"{column}_high"], colour)
        axes.plot(shown[column], places + shift, "o", color=colour, label=label)
    axes.set_yticks(places, list(ROWS))
    axes.set(xlabel="Accuracy in per cent, with 95% intervals", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="upper left")
    figure.savefig(options.picture, dpi=110)


if __name__ == "__main__":
    main()
