"""`gasp.plot`: every figure of the report, as a function of a result.

Each returns its matplotlib Figure. `ax` says where to draw: one Axes for each panel, or one subplot, which is
divided among the panels. An input's colour follows from its position, or from a coordinate `input_color`.
"""

from gasp.report.figures.adaptation import adaptation
from gasp.report.figures.dependence import joint_distribution, shapley
from gasp.report.figures.diagnostics import residuals, validation
from gasp.report.figures.distribution import distribution
from gasp.report.figures.effects import effect_maps, joint_effects, main_effects
from gasp.report.figures.fields import dominant, error_maps, exceedance, index_maps
from gasp.report.figures.runs import design, design_pairs
from gasp.report.figures.sensitivity import group_indices, indices, interactions, overview, screening

__all__ = [
    "adaptation",
    "design",
    "design_pairs",
    "distribution",
    "dominant",
    "effect_maps",
    "error_maps",
    "exceedance",
    "group_indices",
    "index_maps",
    "indices",
    "interactions",
    "joint_distribution",
    "joint_effects",
    "main_effects",
    "overview",
    "residuals",
    "screening",
    "shapley",
    "validation",
]
