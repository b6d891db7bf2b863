"""The time that a piston takes for one cycle (Kenett and Zacks 1998)."""

from math import pi, sqrt


def simulate(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    energy = pressure * volume * ambient / gas
    swept = area / (2 * spring) * (sqrt(force**2 + 4 * spring * energy) - force)
    return {"cycle": 2 * pi * sqrt(mass / (spring + area**2 * energy / swept**2))}
