"""The terms of the equation beside the energy's variation. term.py has their interface."""
