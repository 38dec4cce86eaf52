"""Print the benchmark tables: ``python -m tests.benchmarks [part ...]``.

Each row runs in a process of its own, so that its time and peak memory are its own.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from . import coverage, scale, shots, speed
from .workloads import measure

PARTS = {"shots": shots, "speed": speed, "scale": scale, "coverage": coverage}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {list(PARTS)}, or a row's function name")
    chosen = parser.parse_args().parts or list(PARTS)
    for name, part in PARTS.items():
        rows = [row for row in part.ROWS if name in chosen or row.__name__ in chosen]
        if rows:
            print(f"\n## {name}\n\n| Work | Result | Whole row |\n|---|---|---|", flush=True)
        for row in rows:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                print(pool.submit(measure, row).result(), flush=True)


if __name__ == "__main__":
    main()
