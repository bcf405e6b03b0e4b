"""Analysis with errors: of a model's kinetics, of the horizon's scaling, and the paper's formulas.

Most functions take the `Result` of a run, and return an `Estimate` or a pandas DataFrame. An error
that may not cover the truth comes with a warning. docs/analysis.md describes the methods.
Times are in sweeps, or for a `ProcessModel` in the unit of its rates.

"The paper" is Kolakowska, Novotny and Korniss (2003). Its horizon is the set of the clocks τ of L
processing elements (PEs), each with N_V sites; w is the horizon's width, Δ the window that limits
it, and the utilization u the share of PEs that advance in a parallel step.
"""

from pdes_mpi.analysis.averages import binder, equilibrium, specific_heat, susceptibility
from pdes_mpi.analysis.crossing import binder_crossing
from pdes_mpi.analysis.exponents import critical_exponents
from pdes_mpi.analysis.horizon import (
    horizon_correlation,
    horizon_correlation_length,
    horizon_extremes,
    horizon_spectrum,
)
from pdes_mpi.analysis.kinetics import hysteresis, period_averages
from pdes_mpi.analysis.labelling import clusters, grain_sizes
from pdes_mpi.analysis.rates import rate
from pdes_mpi.analysis.scaling import (
    dynamic_exponent,
    growth_exponent,
    krug_meakin,
    rational_extrapolation,
    roughness_exponent,
)
from pdes_mpi.analysis.structure import correlation, domain_size, structure_factor
from pdes_mpi.analysis.survival import lifetimes
from pdes_mpi.analysis.theory import mean_field, paper_utilization, window_for
from pdes_mpi.analysis.timeline import real_horizon
from pdes_mpi.estimates.uncertainty import Estimate

__all__ = [
    "Estimate",
    "binder",
    "binder_crossing",
    "clusters",
    "correlation",
    "critical_exponents",
    "domain_size",
    "dynamic_exponent",
    "equilibrium",
    "grain_sizes",
    "growth_exponent",
    "horizon_correlation",
    "horizon_correlation_length",
    "horizon_extremes",
    "horizon_spectrum",
    "hysteresis",
    "krug_meakin",
    "lifetimes",
    "mean_field",
    "paper_utilization",
    "period_averages",
    "rate",
    "rational_extrapolation",
    "real_horizon",
    "roughness_exponent",
    "specific_heat",
    "structure_factor",
    "susceptibility",
    "window_for",
]
