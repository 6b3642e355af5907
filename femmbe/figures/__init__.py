"""Figures, drawn by Matplotlib without pyplot, so that none needs a display or GL."""
