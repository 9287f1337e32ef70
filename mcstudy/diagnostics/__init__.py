"""Normality tests for the shocks of a linear state-space model (Almuzara, Amengual and Sentana, 2018)."""

from mcstudy.diagnostics.battery import COMPONENTS, Battery, BlockBattery, normality, normality_block
from mcstudy.diagnostics.hypotheses import (
    Hypothesis,
    harvey_koopman,
    independent,
    joint,
    reduced_form,
    standard_tests,
)

__all__ = [
    "COMPONENTS",
    "Battery",
    "BlockBattery",
    "Hypothesis",
    "harvey_koopman",
    "independent",
    "joint",
    "normality",
    "normality_block",
    "reduced_form",
    "standard_tests",
]
