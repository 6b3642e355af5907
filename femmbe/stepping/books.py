"""What the derivative dissipates in a step, and what the beam and the sources supply."""

from typing import NamedTuple

import numpy as np

from femmbe.stepping.trial import Terms


class Books(NamedTuple):
    """This rank's parts, which `Energy.assess` sums."""

    square: float  # ‖δ - δZ‖², for the δZ of the flux
    recalled: float  # the rest of what the derivative dissipates
    supplied: float


def keep_books(
    terms: Terms, delta: np.ndarray, mass_delta: np.ndarray, square: float
) -> tuple[Books, np.ndarray]:
    """From ‖δ‖². Also B (δ - δZ), which the history takes."""
    deposit, own, remembered = terms.deposit, delta, mass_delta
    supplied = 0.0 if terms.supply is None else terms.supply.dot(delta)
    if deposit.load is not None and deposit.height is not None:
        own, remembered = delta - deposit.height, mass_delta - deposit.load
        square = own.dot(remembered)
        supplied -= terms.inertia * remembered.dot(deposit.height) + terms.memory.dot(
            deposit.height
        )
    recalled = terms.memory.dot(own)
    if deposit.noise is None:
        return Books(square, recalled, supplied), remembered
    # Parting the memory's work from the noise's would need a solve with B in each step.
    supplied += terms.inertia * deposit.noise.dot(delta) - recalled
    return Books(square, 0.0, supplied), remembered - deposit.noise
