"""Sensitivity studies of expensive simulators with Gaussian-process emulators."""

import os
from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Read when OpenBLAS loads. By default its idle threads spin for a tenth of a second, and take the cores
# from the kernel loops that run between its calls.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")

# Loaded on first use: every cluster job imports this package, and most need none of it.
_HOMES = {
    "Emulator": "gasp.emulator.emulator",
    "GaspError": "gasp.errors",
    "GaspWarning": "gasp.errors",
    "Regressor": "gasp.emulator.regressor",
    "SNAKEFILE": "gasp.study.bundle",
    "effects": "gasp.analysis.sensitivity.effects",
    "fit": "gasp.emulator.fitting",
    "inert_inputs": "gasp.analysis.sensitivity.screening",
    "load": "gasp.emulator.emulator",
    "maximin_lhs": "gasp.design.maximin",
    "objective": "gasp.emulator.fitting",
    "output_distribution": "gasp.analysis.distribution.propagation",
    "plot": "gasp.report.plot",
    "propose": "gasp.analysis.adaptive.proposal",
    "shapley": "gasp.analysis.shapley.shares",
    "sobol": "gasp.analysis.sensitivity.indices",
    "validate": "gasp.analysis.validation",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gasp' has no attribute {name!r}")
    home = import_module(_HOMES[name])
    return home if name == "plot" else getattr(home, name)


def __dir__() -> list[str]:
    return __all__
