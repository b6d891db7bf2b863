from pathlib import Path


def simulate(a, b):
    with open(Path(__file__).with_name("calls"), "a") as calls:
        print(a, b, file=calls)
    return {"height": abs(a - 0.4) + a * b}
