"""Fuzz the text reader. Run as ``python -m scripts.fuzz_text_reader [--cases N] [--seed S]``.

Each case writes a known signal in a random mix of styles, which must be read exactly or refused.
The file is then damaged at random: it may be read or refused, but must not crash a parser or
take long. Findings are kept in a temporary folder, and make the exit status 1.
"""

import argparse
import random
import re
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from skecg.exceptions import SignalWarning
from skecg.io import read_recording
from skecg.recording import Recording

MAX_CPU_S = 1.0
CHARACTERS = list("\n\r\t ,;|\"'#%-+.:eE0\0µ")
TOKENS = [
    *CHARACTERS, "nan", "inf", "1e999", "1e-320", "9" * 400, " " * 3000,
    "," * 3000, "1" * 5000, "\ufeff", "time", "ecg", "fs=", "12:61:00", "2024-13-01 00:00:00",
]  # fmt: skip
TITLES = ["Resting ECG", "# exported 2024-03-01", "Patient: 17", "Age{d}61", "", "Heart rate{d}72"]


def make_case(rng: random.Random) -> tuple[bytes, np.ndarray, float, bool]:
    """Return a file, its signal, its rate, and whether the file states that rate."""
    n_leads, n_times = rng.choice([1, 1, 2, 3, 12]), rng.choice([30, 120, 400])
    fs = rng.choice([100, 128, 250, 360, 500, 1000])
    scale, offset, digits = rng.choice([(0.5, 0, 3), (0.5, 0, 6), (300, 0, 1), (40, 1024, 0)])
    noise = np.random.default_rng(rng.getrandbits(32)).normal(size=(n_leads, n_times))
    signal = np.round(offset + scale * noise, digits)
    if rng.random() < 0.3:
        signal[rng.randrange(n_leads), rng.randrange(1, n_times - 1)] = np.nan
    delimiter, decimal = list(rng.choice([",.", ",.", ";,", ";.", "\t.", "\t,", " .", "|."]))
    gap = rng.choice(["NaN", "NA"] + [""] * (n_leads > 1 and delimiter != " "))
    names = ["I", "ii", "V1", *(f"ecg{i}" for i in range(9))][:n_leads]
    columns = [[gap if np.isnan(v) else f"{v:.{digits}f}" for v in lead] for lead in signal]
    units, seconds = ["mV"] * n_leads, np.arange(n_times) / fs
    clock = rng.choice([None, None, "s", "ms", "stamp", "index"])
    if clock:
        name, unit, cells = {
            "s": ("time", "s", [f"{t:.6f}" for t in seconds]),
            "ms": ("time_ms", "ms", [f"{1000 * t:.3f}" for t in seconds]),
            "stamp": ("timestamp", "-", [f"2024-03-01T10:00:{t:09.6f}" for t in seconds]),
            "index": ("sample", "-", [str(i) for i in range(n_times)]),
        }[clock]
        names, units, columns = [name, *names], [unit, *units], [cells, *columns]
    rows = [[cell.replace(".", decimal) for cell in row] for row in zip(*columns, strict=True)]
    above = rng.choice([[], [names], [names], [names, units]])
    quote = rng.choice(["", "", "", '"'])
    end = rng.choice(["", "", "", delimiter])
    lines = [delimiter.join(quote + cell + quote for cell in row) + end for row in above + rows]
    titles = [title.format(d=delimiter) for title in rng.sample(TITLES, rng.randrange(3))]
    stated = clock in ("s", "stamp") or (clock == "ms" and bool(above))
    if rng.random() < 0.3:
        titles.append(rng.choice([f"Sample Rate{delimiter}{fs} hertz", f"# fs = {fs}"]))
        stated = True
    text = rng.choice(["\n", "\r\n", "\r"]).join(titles + lines + [""] * rng.randrange(3))
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"])), signal, fs, stated


def damage(data: bytes, rng: random.Random) -> bytes:
    """Cut, repeat or insert at a few places, mostly near the top."""
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([80, 10**6])) + 1)
        before, after, size = data[:at], data[at:], rng.randint(1, 40)
        token = rng.choice(TOKENS).encode()
        data = before + rng.choice([b"", after[size:], after[:size] + after, *[token + after] * 4])
    return data


def attempt(path: Path, data: bytes, fs: float | None) -> Recording | str:
    """Return the recording or the refusal. Raise if a parser crashed or was slow."""
    path.write_bytes(data)
    began = time.process_time()
    try:
        return read_recording(path, fs=fs)
    except ValueError as error:
        cause = str(error).removeprefix(f"Cannot read {path}: ")
        # Our own messages are whole sentences; those of Python and NumPy are not.
        if error.__cause__ or not cause.endswith("."):
            raise RuntimeError(f"crash: {cause}") from error
        return cause
    finally:
        if time.process_time() - began > MAX_CPU_S:
            raise RuntimeError("slow")


def main() -> int:
    """Run the cases, and print the findings and the kinds of refusal."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", SignalWarning)
    folder, findings = Path(tempfile.mkdtemp(prefix="skecg-fuzz-")), 0
    refusals: Counter[str] = Counter()
    for case in range(args.cases):
        rng, path = random.Random(f"{args.seed}-{case}"), folder / f"{case}.csv"
        data, signal, fs, stated = make_case(rng)
        try:
            result = attempt(path, data, None if stated else fs)
            if isinstance(result, str):
                refusals[re.sub(r"'.*'|\".*\"|\d+", "_", result)[:90]] += 1
            elif result.fs != fs or not np.array_equal(result.read(), signal, equal_nan=True):
                raise RuntimeError(f"misread as {result!r}; it is {signal.shape} at {fs} Hz")
            attempt(path, damage(data, rng), fs)
            path.unlink()
        except RuntimeError as finding:
            findings += 1
            print(f"{path}: {finding}"[:200])
    for message, count in refusals.most_common():
        print(f"{count} undamaged files refused: {message}")
    print(f"{args.cases} cases, {findings} findings")
    if not findings:
        folder.rmdir()
    return int(findings > 0)


if __name__ == "__main__":
    raise SystemExit(main())
