"""What the paper's experiments share: the seven laws of the shocks."""

from mcstudy.innovations import Innovations, asymmetric_t, normal, student_t

# Normal shocks, and then each other law on all shocks (J), the signal's (Sf), or the idiosyncratic ones (Sv).
CELLS = [
    {"innovations": "normal", "target": "none"},
    *({"innovations": name, "target": target} for name in ("t", "skew_t") for target in ("J", "Sf", "Sv")),
]


def law(innovations: str, target: str, nu: float, shocks: int) -> Innovations:
    """Shock 0 is the signal's. The shocks that are not the target are normal."""
    targets = {"none": range(shocks), "J": range(shocks), "Sf": [0], "Sv": range(1, shocks)}
    if target not in targets:
        raise ValueError(f"target must be J, Sf or Sv; got {target!r}.")
    if innovations == "normal":
        return normal()
    if innovations == "t":
        return student_t(nu).on(targets[target])
    if innovations == "skew_t":
        return asymmetric_t(nu, beta=-1.0).on(targets[target])
    raise ValueError(f"There is no law named {innovations!r}.")


def check(T: int, innovations: str, target: str, nu: float, q: float = 1.0) -> None:
    """Refuse a cell before any work."""
    if not isinstance(T, int) or not 20 <= T <= 100_000:
        raise ValueError(f"T must be a whole number from 20 to 100,000; got {T}.")
    if not 1e-6 <= q <= 1e6:
        raise ValueError(f"The signal-to-noise ratio q must lie between 1e-6 and 1e6; got {q}.")
    law(innovations, target, nu, shocks=2)
