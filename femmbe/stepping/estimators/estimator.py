"""The interface of an estimator."""

from typing import Any

from femmbe.base.saved import Saved
from femmbe.stepping.span import Estimate
from femmbe.stepping.step import Trial


class Estimator:
    """This one finds no error, which suits fixed steps."""

    state: Any = None

    def estimate(self, trial: Trial) -> tuple[Estimate, Any]:
        """Also the `state` to take on if the trial is accepted. Asking changes nothing."""
        return Estimate(), None

    def save(self) -> Saved:
        return {}, []

    def restore(self, numbers: dict[str, Any], rows: list[Any]) -> None:
        return None
