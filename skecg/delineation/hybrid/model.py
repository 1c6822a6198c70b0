"""The hybrid's network and decoder together, from clean leads to points."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from skecg.delineation import shipped_path
from skecg.delineation.hybrid import atria, network
from skecg.delineation.hybrid.decode import CONFIDENCES, decode
from skecg.delineation.hybrid.leads import average
from skecg.delineation.hybrid.network import Logits
from skecg.engine import beats, storage
from skecg.engine.procedure import Procedure
from skecg.engine.runner import Runner
from skecg.points import Points
from skecg.preprocessing import Lead
from skecg.preprocessing.convnet.inference import Network

EXTRA_COLUMNS = dict.fromkeys(CONFIDENCES, "float")
DEFAULT_RULES = atria.Rules(p_threshold=0.5, neighbour_weight=1.0, blocked_p_penalty=8.0)


class Model(NamedTuple):
    """A trained network, and the rules by which its output is read."""

    network: Network
    rules: atria.Rules

    def classify(self, leads: Sequence[Lead]) -> Logits:
        """Return the logits of one lead, or the mean of several leads'."""
        each = [network.classify(self.network, lead) for lead in leads]
        return each[0] if len(each) == 1 else average(each, leads, self.rules)

    def points(self, leads: Sequence[Lead], with_spreads: bool = False) -> Points:
        """Return what :func:`decode` does."""
        return decode(self.classify(leads), leads, self.rules, with_spreads)


def shipped_procedure(lead: int | str | None, speed: float) -> Procedure:
    """Return what the estimator does by default. Importing that takes as long as all the rest."""
    model = Model(_shipped_network(), DEFAULT_RULES)

    def find(leads: Sequence[Lead]) -> Points:
        return beats.keep_real(model.points(leads), leads)

    return Procedure(Runner(lead, speed=speed), find, EXTRA_COLUMNS)


@cache
def _shipped_network() -> Network:
    return network.from_parameters(storage.read_model(shipped_path("hybrid")).parameters)
