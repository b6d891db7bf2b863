"""Steady flow through a borehole that joins two aquifers. Put your own model in its place."""

from math import log, pi


def simulate(rw, r, Tu, Hu, Tl, Hl, L, Kw):
    spread = log(r / rw)
    resistance = spread * (1 + 2 * L * Tu / (spread * rw**2 * Kw) + Tu / Tl)
    return {"flow": 2 * pi * Tu * (Hu - Hl) / resistance}
