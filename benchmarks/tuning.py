"""Run the grid-search example on real data, and keep its heat map and scores for the manual.

python -m benchmarks.tuning
"""

import runpy

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.common import DOCS, write_result


def main() -> None:
    """Write the picture and the table of the page on tuning."""
    plt.switch_backend("agg")
    example = runpy.run_path(str(DOCS.parent / "examples" / "plot_grid_search.py"))
    if not example["source"].startswith("LUDB"):
        raise SystemExit("Set SKECG_DATA to a folder that holds ludb and nstdb.")
    example["figure"].savefig(DOCS / "images" / "tuning_heat_map.png", dpi=100)
    settings = pd.DataFrame(
        {
            key: {name: repr(getattr(model, key)) for name, model in example["models"].items()}
            for key in example["search"].best_params_
        }
    )
    write_result("tuning", settings.join(example["unseen"]).rename_axis("Settings"))


if __name__ == "__main__":
    main()
