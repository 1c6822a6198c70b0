"""Fuzz every format's reader: ``python -m scripts.fuzz_formats [--cases N] [--seed S] [FORM ...]``.

Each case writes a simulated ECG in one form. Text is saved again in another encoding and with
other line endings, and must then be read exactly. The file is then damaged in several ways. It may
be read or refused, but must not crash a parser, take long, or bring a patient's name into a
message. Findings are kept in a temporary folder, and make the exit status 1.
"""

import argparse
import gzip
import io
import random
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from scripts import fuzz_text_reader
from scripts.sample_files import FORMS, HOSPITAL, SECRET, Sample, misreading, save
from skecg.io.readers.encoding import decode

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
LINE_ENDS = ("\n", "\r\n", "\r")
_TEXT = (".txt", ".csv", ".xml")
#: What a count, a size or a position is replaced by.
_EXTREMES = [struct.pack("<I", n) for n in (0, 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1)]


def saved_again(sample: Sample, encoding: str, line_end: str) -> Sample:
    """Return a text file as an editor saves it."""
    text = decode(sample.content).replace("\r\n", "\n").replace("\n", line_end)
    return sample._replace(content=text.encode(encoding))


def damage_bytes(data: bytes, rng: random.Random) -> bytes:
    """Cut the end off, or overwrite a few fields. Most lie near the top or the bottom."""
    if rng.random() < 0.15:
        return data[: rng.randrange(len(data))]
    damaged = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([300, 4000, len(data)])))
        at = len(data) - 1 - at if rng.random() < 0.2 else at
        new = rng.choice([rng.randbytes(1), rng.choice(_EXTREMES)])
        damaged[at : at + len(new)] = new
    return bytes(damaged)


def damage_text(data: bytes, rng: random.Random) -> bytes:
    """Damage any line, a line of the preamble, or a number outside the samples."""
    if rng.random() < 0.4:
        return fuzz_text_reader.damage(data, rng)
    is_xml = data.lstrip().startswith(b"<")
    separator = b"<" if is_xml else b"\n"
    parts = data.split(separator)
    i = rng.randrange(len(parts) if is_xml else min(len(parts), 14))
    if rng.random() < 0.5:
        parts[i] = fuzz_text_reader.damage(parts[i], rng)
    else:
        digits = [at for at, byte in enumerate(parts[i][:600]) if chr(byte).isdigit()] or [0]
        at, number = rng.choice(digits), rng.choice([b"0", b"-1", b"99999999", b"1e300", b""])
        parts[i] = parts[i][:at] + number + parts[i][at + 1 :]
    return separator.join(parts)


def damage(sample: Sample, rng: random.Random) -> Sample:
    """Damage a file, or else what is packed in it or lies beside it."""
    name, data = sample.file_name, sample.content
    if sample.beside and rng.random() < 0.5:
        return sample._replace(beside={n: damage_text(d, rng) for n, d in sample.beside.items()})
    if name.endswith(_TEXT):
        data = damage_text(decode(data).encode(), rng)
    elif name.endswith(".gz") and rng.random() < 0.5:
        data = gzip.compress(damage_text(gzip.decompress(data), rng))
    elif name.endswith(".xlsx") and rng.random() < 0.7:
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
            victim = rng.choice(old.namelist())
            for member in old.namelist():
                content = old.read(member)
                new.writestr(member, damage_text(content, rng) if member == victim else content)
        data = packed.getvalue()
    else:
        data = damage_bytes(data, rng)
    return sample._replace(content=data)


def findings(form: str, seed: int, n_damaged: int, folder: Path) -> Iterator[str]:
    """Run one case. While a finding is yielded, its file is in the folder."""
    rng, sample = random.Random(f"{form}-{seed}"), FORMS[form](seed)
    if sample.file_name.endswith(_TEXT):
        sample = saved_again(sample, rng.choice(ENCODINGS), rng.choice(LINE_ENDS))
    try:
        if fault := misreading(sample, folder):
            yield f"misread: {fault}"
    except ValueError as error:
        yield f"refused: {error}"
    for _ in range(n_damaged):
        damaged = damage(sample, rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                path = save(damaged, folder)
                result = fuzz_text_reader.attempt(path, damaged.content, sample.fs)
            except RuntimeError as finding:
                yield str(finding)
                continue
        said = f"{result} {getattr(result, 'leads', '')} {[str(w.message) for w in caught]}"
        if form in HOSPITAL and SECRET in said:
            yield f"names the patient: {said}"


def main() -> int:
    """Run the cases, and print the findings."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", default=[""], help="the beginnings of their names")
    parser.add_argument("--cases", type=int, default=5, help="for each form")
    parser.add_argument("--damaged", type=int, default=20, help="files for each case")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    forms, n_found = [form for form in FORMS if form.startswith(tuple(args.forms))], 0
    for form in forms:
        for seed in range(args.seed, args.seed + args.cases):
            with tempfile.TemporaryDirectory() as folder:
                for finding in findings(form, seed, args.damaged, Path(folder)):
                    n_found, kept = n_found + 1, Path(tempfile.mkdtemp(prefix="skecg-fuzz-"))
                    for file in Path(folder).iterdir():
                        (kept / file.name).write_bytes(file.read_bytes())
                    print(f"{form}, {kept}: {finding}"[:250], flush=True)
    print(f"{len(forms) * args.cases * (1 + args.damaged):,} files, {n_found} findings")
    return int(n_found > 0)


if __name__ == "__main__":
    raise SystemExit(main())
