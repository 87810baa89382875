"""Prints the image-quality tables, running BART and SigPy on the same data."""

import argparse

from benchmarks.common import DataFolder
from benchmarks.peers import require_bart
from benchmarks.quality import coils, paper, slices

TABLES = {
    "slices": slices.against_bart,
    "estimate": slices.error_estimate,
    "spots": slices.planted_spots,
    "coils": coils.real_coils,
    "simulated": coils.simulated_coils,
    "paper": paper.paper_table,
    "people": paper.more_people,
    "ratios": paper.ratios,
    "variants": paper.variants,
    "rician": paper.rician,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=DataFolder, help="the folder that docs/benchmarks.md describes"
    )
    parser.add_argument("--table", choices=TABLES, action="append", help="by default, all")
    arguments = parser.parse_args()
    require_bart()
    for name in arguments.table or TABLES:
        TABLES[name](arguments.data)
