"""RobustGaSP's measure of how much each input matters."""

from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.conditioning import LEAST_LOG_RATE
from gasp.core.kernels.product import ProductKernel
from gasp.core.priors import JointlyRobust
from gasp.core.search import Search
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.parts import Transformed
from gasp.emulator.tree.process import Process


def normalised_inverse_ranges(fitted: FittedModel) -> Array | None:
    """p·C·β / Σ C·β (Gu, Palomo and Berger 2019, equation 9), for RobustGaSP's one range an input."""
    process, block, p = fitted.tree, estimation_block(fitted.outputs), len(fitted.coding.names)
    if isinstance(process, Transformed):
        ((process, block),) = process.split(block)
    if not isinstance(process, Process) or fitted.options.preset != "robustgasp":
        return None
    model, objective = process.model, process.objective
    is_product = isinstance(model.kernel, ProductKernel) and model.kernel.is_product
    if not is_product or not np.array_equal(process.training.features.uses, np.eye(p)):
        return None
    bounded = objective.free[:p] & (model.product_kernel.log_rates < objective.lower[:p] + 1e-6)
    if bounded.any() and not fitted.options.theta_bounds:
        # The condition bound keeps an inert input's range finite, so the authors advise screening without it.
        lower = objective.lower.copy()
        lower[:p][objective.free[:p]] = LEAST_LOG_RATE
        with fitted.threads():
            search = Search(process.training.sites, process.training.response(block.values)[0])
            model = search.optimise(model, replace(objective, lower=lower)).model
    scales = next((prior.scales for prior in objective.priors if isinstance(prior, JointlyRobust)), 1.0)
    terms = np.exp(model.product_kernel.log_rates) * scales
    return p * terms / terms.sum()
