"""From a case's tables to the objects that a run computes with."""

from dataclasses import replace
from math import floor, log10

from femmbe.base.errors import blaming
from femmbe.base.expression import Expression
from femmbe.case.keys import PYTHON
from femmbe.case.schema import AXES, SLOPES, Model, Output
from femmbe.fractional.kernel import Kernel
from femmbe.heights.fields import Field
from femmbe.model.law import Law, from_text
from femmbe.model.pointwise import Pointwise


def source(model: Model, dimension: int) -> tuple[Field | None, Law | None]:
    """One of them, by whether it depends on the slope."""
    if (given := model.source) is None:
        return None, None
    is_text = isinstance(given, str) and given != PYTHON
    if is_text and Expression(str(given), [*AXES, "t", *SLOPES]).variables & {*SLOPES}:
        with blaming("model.source"):
            law = from_text(str(given), "model.source", dimension)
            Pointwise(
                lambda gradient, _, parts: law.function(gradient, parts), dimension, len(law.given)
            )
        return None, law
    return Field(given, "model.source", dimension), None


def output(table: Output, end: float) -> Output:
    per_decade = table.per_decade
    if per_decade is None:
        per_decade = 0 if table.given("times", "every") else 8
    first = table.first or (max(10.0 ** floor(log10(end) - 3), 1e-280) if per_decade else None)
    return replace(table, per_decade=per_decade, first=first)


def kernel(model: Model) -> Kernel:
    density = model.distribution
    if density is None:
        return Kernel(model.orders, model.weights or [1.0] * len(model.orders))
    with blaming("model.distribution"):
        if callable(density):
            return Kernel.distributed(density, *model.orders)
        expression = Expression(density, ["alpha"])
        return Kernel.distributed(lambda alpha: expression(alpha=alpha), *model.orders)
