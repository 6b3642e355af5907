"""The Caputo derivative of sampled data, with NumPy alone."""

from math import gamma

from femmbe import fractional

alpha = 0.5
times = fractional.graded_times(1.0, 200, grading=2)
computed = fractional.caputo(times, times**2, alpha, formula="L1")
exact = 2 * times[1:] ** (2 - alpha) / gamma(3 - alpha)
print(f"largest error in the half derivative of t²: {abs(computed - exact).max():.1e}")
