"""Warnings about steps that nothing rejects or corrects. Each is given once."""

from femmbe.base.errors import log
from femmbe.case.limits import LAG_LIMIT
from femmbe.stepping.lag import LagState
from femmbe.stepping.span import Estimate
from femmbe.stepping.step import Trial

_FAR = 0.1  # of r from R(φ), which scales the force by as much


class DriftWarning:
    _warned = False

    def watch(self, trial: Trial, estimate: Estimate, lag: LagState) -> None:
        if abs(trial.level.drift) > _FAR and not self._warned:
            self._warned = True
            log.warning(
                f"at t = {trial.level.time:g}, r has drifted far from R(φ), so the film is wrong: "
                "the steps are too long, or grow too fast. Shorten them, or use adaptive ones"
            )


class LagWarning:
    _warned = False

    def watch(self, trial: Trial, estimate: Estimate, lag: LagState) -> None:
        if lag.largest_lag > LAG_LIMIT and not self._warned:
            self._warned = True
            log.warning(
                f"at t = {trial.level.time:g}, the film lags behind its force, which can put it "
                "several percent off: the steps are too long for a predicted force. Shorten them, "
                "or set scheme.correct = true, which needs scheme.relax"
            )
