"""Minimum distance and time of `maximin_lhs`, beside SciPy and, if installed, SMT.

python benchmarks/design.py [--seeds 5] [--large]
"""

import argparse
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import qmc

from gasp.design.maximin import extend_design, maximin_lhs

Maker = Callable[[int, int, int], np.ndarray]

# The best of the peers, measured separately on two cores: minimum distance, seconds and who.
TARGETS = {
    (40, 5): (0.572, 1.1, "OpenTURNS"),
    (100, 8): (0.744, 7.8, "OpenTURNS"),
    (500, 10): (0.614, 3.4, "SMT"),
}
LARGE = [(2000, 10), (10_000, 10), (10_000, 50), (30_000, 10)]


def grown(n: int, d: int, seed: int) -> np.ndarray:
    inputs = {f"x{column}": [0, 1] for column in range(d)}
    return extend_design(maximin_lhs(n // 2, inputs, seed), n - n // 2, inputs, seed).to_numpy()


def plain(n: int, d: int, seed: int) -> np.ndarray:
    return qmc.LatinHypercube(d, rng=seed).random(n)


def smt(n: int, d: int, seed: int) -> np.ndarray:
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (d, 1)), criterion="ese", seed=seed)(n)


def measure(maker: Maker, n: int, d: int, seeds: int) -> dict[str, float | bool]:
    distances, seconds, latin = [], [], True
    for seed in range(seeds):
        start = time.perf_counter()
        design = maker(n, d, seed)
        seconds.append(time.perf_counter() - start)
        distances.append(KDTree(design).query(design, k=2)[0][:, 1].min())
        latin &= bool(np.equal(np.sort(np.floor(design * n), axis=0).T, np.arange(n)).all())
    return {
        "worst": min(distances),
        "median": np.median(distances),
        "seconds": np.median(seconds),
        "latin": latin,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--large", action="store_true", help="also 2,000 to 30,000 runs, one seed each")
    arguments = parser.parse_args()
    makers: dict[str, Maker] = {"gasp": maximin_lhs, "gasp, grown from half": grown, "SciPy, plain": plain}
    if find_spec("smt"):
        makers["SMT, ESE"] = smt
    for maker in makers.values():
        maker(6, 2, 0)  # imports and compiled code
    rows = {}
    for (n, d), (distance, seconds, who) in TARGETS.items():
        rows |= {
            (f"{n} x {d}", name): measure(maker, n, d, arguments.seeds) for name, maker in makers.items()
        }
        rows[f"{n} x {d}", f"{who}, quoted"] = {"median": distance, "seconds": seconds}
    for n, d in LARGE if arguments.large else []:
        rows |= {(f"{n} x {d}", name): measure(makers[name], n, d, 1) for name in ("gasp", "SciPy, plain")}
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="%.3f", na_rep=""))


if __name__ == "__main__":
    main()
