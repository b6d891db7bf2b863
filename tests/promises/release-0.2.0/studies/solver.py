import json
import sys
from pathlib import Path


def product(a, b):
    return {"y": a * b, "f": [a * b, 2 * a * b, 3 * a * b]}


def mixed(a, b, sand, clay):
    return a * b + sand - clay


def read_doubled(path):
    return 2 * json.loads(Path(path).read_text())["stats"]["peak"]


if __name__ == "__main__":
    a = float(sys.argv[1])
    Path("out.json").write_text(json.dumps({"stats": {"peak": a}, "cells": [a, None]}))
    Path("out.dat").write_text("".join(f"{time} {a * time}\n" for time in range(5)))
