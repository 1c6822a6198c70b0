"""``skecg demo``."""

import argparse

from sleepecg import get_toy_ecg

from skecg.api import delineate
from skecg.cli.common import check_outputs, save_plot, summary
from skecg.io import write_table
from skecg.recording import Recording


def run(args: argparse.Namespace) -> int:
    """Delineate the five minutes of ECG that come with sleepecg."""
    args.output.mkdir(parents=True, exist_ok=True)
    check_outputs([args.output / "beats.csv", args.output / "beats.png"])
    print("Delineating five minutes of real ECG.")
    signal, fs = get_toy_ecg()
    table = delineate(Recording(signal, fs, name="sleepecg's example ECG"))
    print(table.iloc[:5, :11].to_string(), summary(table), sep="\n...\n")
    write_table(table, args.output / "beats.csv")
    save_plot(table, args.output / "beats.png")
    print(f"Wrote {args.output / 'beats.csv'} and {args.output / 'beats.png'}")
    return 0
