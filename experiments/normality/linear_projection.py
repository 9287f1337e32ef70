"""Figure 1 of Almuzara, Amengual and Sentana (2018): with a skewed signal, the best filter is not linear.

    python -m mcstudy_experiments.normality.linear_projection --figure figure-1.png

We observe y = x / 2 + e sqrt(3) / 2, where (x, e) is asymmetric t with 8 degrees of freedom and beta (-1, 0).
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from mcstudy.innovations import asymmetric_t

NU, BETA, WEIGHT = 8, -1.0, 0.5
LAW = asymmetric_t(NU, [BETA, 0.0])


def conditional_expectation(y: np.ndarray) -> np.ndarray:
    """E(x | y). Given the mixing variable w the pair is normal, so this is an average of linear projections."""
    c = 2 / (1 + np.sqrt(1 + 4 * LAW.mixing_variance * BETA**2))  # The constant that standardizes the law.
    w = np.geomspace(0.02, 1e4, 2000)[:, None]
    mean, variance = c * (w - 1) * BETA, w * (WEIGHT**2 * c + 1 - WEIGHT**2)
    weights = w * stats.invgamma.pdf(w, NU / 2, scale=NU / 2 - 1) * stats.norm.pdf(y, WEIGHT * mean, np.sqrt(variance))
    return np.average(mean + WEIGHT * c * w / variance * (y - WEIGHT * mean), axis=0, weights=weights)


def main(figure: str) -> None:
    y = np.linspace(-4, 4, 201)
    _, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(y, conditional_expectation(y), label="conditional expectation")
    axes.plot(y, WEIGHT * y, "--", label="linear projection")
    axes.set(xlabel="observed y", ylabel="estimate of the signal x")
    axes.legend()
    plt.savefig(figure, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figure", default="linear_projection.png")
    main(**vars(parser.parse_args()))
