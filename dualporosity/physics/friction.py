"""Darcy-Weisbach friction in pipes, with Churchill's factor, which is smooth in every regime.

Δp = 128 μ L Q / (π D⁴) × φ,     φ = f Re / 64 = (1 + (Re/8)¹² (A + B)^-1.5)^(1/12),
A = (2.457 ln((7/Re)^0.9 + 0.27 ε/D))¹⁶,     B = (37530/Re)¹⁶.

Q is the flow rate, f Darcy's friction factor, and φ the loss as a multiple of Hagen-Poiseuille's.
"""

import numpy as np


class Friction:
    """The pressure that each of some pipe segments loses to friction, as a function of its rate.

    Args:
        length: Each segment's length L, in m.
        diameter: Each segment's diameter D, in m.
        roughness: Each segment's absolute roughness ε, in m.
        viscosity: The dynamic viscosity μ, in Pa·s.
        density: The density ρ, in kg/m³. With zero, the flow is always laminar.
    """

    def __init__(
        self,
        length: np.ndarray,
        diameter: np.ndarray,
        roughness: np.ndarray,
        viscosity: float,
        density: float,
    ) -> None:
        self._laminar_resistance = 128 * viscosity * length / (np.pi * diameter**4)
        self._reynolds_per_rate = 4 * density / (np.pi * diameter * viscosity)
        self._rough_term = 0.27 * roughness / diameter

    def reynolds(self, rates: np.ndarray) -> np.ndarray:
        """Return each segment's Reynolds number at these rates, which are in m³/s."""
        return self._reynolds_per_rate * abs(rates)

    def __call__(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each segment's loss Δp in Pa, and dΔp/dQ, at signed rates Q in m³/s."""
        reynolds = np.clip(self.reynolds(rates), 100, 1e20)  # below, φ is 1 to the last digit
        smooth_term = (7 / reynolds) ** 0.9
        wall_term = smooth_term + self._rough_term
        log = np.log(wall_term)
        a = (2.457 * abs(log)) ** 16
        b = (37530 / reynolds) ** 16
        turbulent = (reynolds / 8) ** 12 * (a + b) ** -1.5  # φ¹² - 1
        # The slopes are d ln(A + B) / d ln Re and d ln φ / d ln Re.
        sum_slope = 16 * (-0.9 * a * smooth_term / wall_term / log - b) / (a + b)
        phi_slope = turbulent / (1 + turbulent) * (1 - sum_slope / 8)
        resistance = self._laminar_resistance * (1 + turbulent) ** (1 / 12)
        return resistance * rates, resistance * (1 + phi_slope)
