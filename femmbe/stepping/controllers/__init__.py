"""Step controllers. Each sees only spans, estimates of their errors, and its own state."""
