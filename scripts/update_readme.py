"""Copy the README's table of accuracy and speed from docs/results.

python -m scripts.update_readme
"""

import csv
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
OURS = "HybridHMMDelineator"
#: Each row's name in the README, and a pattern for its name in the results.
ROWS = {
    "**skecg**, on patients that it had not seen": OURS,
    "openecg, which was trained on both databases": "openecg",
    "wavedet": "wavedet",
    "ecgdeli": "ecgdeli",
    "NeuroKit2, `prominence`": "NeuroKit2.*prominence",
    "NeuroKit2, its default": "NeuroKit2.*dwt",
}
DATABASES = {"QTDB": "QTDB, first lead", "LUDB": "LUDB, each of 12 leads"}
SPEEDS = {"Speed, 15 min": "15 min: speed-up", "Speed, 10 s": "10 s: speed-up"}
_TABLE = re.compile(r"(<!-- make readme -->\n).*?(<!-- end -->)", re.DOTALL)


def result(file: str, pattern: str) -> dict[str, str]:
    """Return the one row of a file of results whose name matches."""
    with (ROOT / "docs/results" / file).open(encoding="utf-8", newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if re.match(pattern, row["Delineator"])]
    if len(rows) != 1:
        raise ValueError(f"{file} has {len(rows)} rows that match {pattern!r}, and needs one.")
    return rows[0]


def figures(pattern: str) -> list[str]:
    """Return one delineator's cells."""
    accuracy, speed = result("accuracy.csv", pattern), result("speed.csv", pattern)
    cells = []
    for column in DATABASES.values():
        _f1_150_ms, f1_20_ms, error_ms = accuracy[column].split(" / ")
        cells += [f"{f1_20_ms}%", f"{error_ms} ms"]
    cells += [f"{speed[column]}×" for column in SPEEDS.values()]
    return [f"**{cell}**" for cell in cells] if pattern == OURS else cells


def updated(readme: str) -> str:
    """Return the README's text with today's table between its two markers."""
    scores = [f"{database}, {score}" for database in DATABASES for score in ("F1", "error")]
    headings = [*scores, *SPEEDS]
    rows = [["", *headings], ["---", *["--:"] * len(headings)]]
    rows += [[name, *figures(pattern)] for name, pattern in ROWS.items()]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    text, n_tables = _TABLE.subn(lambda found: f"{found[1]}\n{table}\n{found[2]}", readme)
    if n_tables != 1:
        raise ValueError("The README needs one pair of markers around its table.")
    return text


if __name__ == "__main__":
    README.write_text(updated(README.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
