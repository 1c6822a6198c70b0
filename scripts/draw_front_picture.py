"""Draw the picture of the README and the manual's first page, from sleepecg's example ECG."""

from pathlib import Path

from sleepecg import get_toy_ecg

import skecg

if __name__ == "__main__":
    ax = skecg.delineate(*get_toy_ecg()).plot(start=270, duration=6)
    ax.set_ylabel("Amplitude (mV)")
    ax.figure.savefig(Path(__file__).parent.parent / "docs/images/delineated.png", dpi=100)
