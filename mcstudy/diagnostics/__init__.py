"""Normality tests for a state-space model's shocks (Almuzara, Amengual and Sentana, 2018), and checks of chains."""

from mcstudy.diagnostics.battery import COMPONENTS, Battery, BlockBattery, normality, normality_block
from mcstudy.diagnostics.chains import summarize_draws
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
    "summarize_draws",
]
