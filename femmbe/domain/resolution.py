"""How small cells must be."""


def resolving_size(epsilon: float, degree: int) -> float:
    """The largest cell that resolves the edges between facets, which are a few ε wide."""
    return (1.0 if degree == 1 else 1.7 * degree) * epsilon
