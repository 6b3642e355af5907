"""From a case to a plan, and from the plan to a series of states."""
