import json
import os
import sys
from pathlib import Path

deck = json.load(sys.stdin)
with open(Path(__file__).with_name("calls"), "a") as calls:
    print(deck["rate"], deck["layers"], sys.argv[1], file=calls)
offset = float(Path("offset.txt").read_text()) + float(os.environ["AIR"])
print("heat =", offset + deck["rate"] * deck["layers"] + int(sys.argv[1]) % 10 / 100)
