"""Warnings about steps that nothing can reject."""

from femmbe.base.errors import log
from femmbe.stepping.span import Estimate
from femmbe.stepping.step import Trial

_FAR = 0.1  # of r from R(φ), which scales the force by as much


class DriftWarning:
    def __init__(self) -> None:
        self._warned = False

    def watch(self, trial: Trial, estimate: Estimate) -> None:
        if abs(trial.level.drift) > _FAR and not self._warned:
            self._warned = True
            log.warning(
                f"at t = {trial.level.time:g}, r has drifted far from R(φ), so the film is wrong: "
                "the steps are too long, or grow too fast. Shorten them, or use adaptive ones"
            )
