from gasp.analysis.adaptive.proposal import propose as propose
from gasp.analysis.distribution.propagation import output_distribution as output_distribution
from gasp.analysis.sensitivity.effects import effects as effects
from gasp.analysis.sensitivity.indices import sobol as sobol
from gasp.analysis.sensitivity.screening import inert_inputs as inert_inputs
from gasp.analysis.shapley.shares import shapley as shapley
from gasp.analysis.validation import validate as validate
from gasp.design.maximin import maximin_lhs as maximin_lhs
from gasp.emulator.emulator import Emulator as Emulator
from gasp.emulator.emulator import load as load
from gasp.emulator.fitting import fit as fit
from gasp.emulator.fitting import objective as objective
from gasp.emulator.regressor import Regressor as Regressor
from gasp.errors import GaspError as GaspError
from gasp.errors import GaspWarning as GaspWarning
from gasp.report import plot as plot
from gasp.study.bundle import SNAKEFILE as SNAKEFILE

__version__: str
