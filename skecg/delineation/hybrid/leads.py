"""One set of logits from several leads."""

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.hybrid import atria
from skecg.delineation.hybrid.decode import decode
from skecg.delineation.hybrid.network import Logits
from skecg.engine import beats
from skecg.preprocessing import WORKING_FS, Lead

_NEARLY_AS_GOOD = 0.6
_NEARBY = 1.5 * WORKING_FS  # samples from a beat within which its quality counts


def average(each: Sequence[Logits], leads: Sequence[Lead], rules: atria.Rules) -> Logits:
    """Return the mean of the leads' logits, each weighted as it can be trusted."""
    trust = np.array([_trust(*pair, rules) for pair in zip(each, leads, strict=True)])
    shares = (trust / trust.sum(axis=0)).astype(np.float32)
    mean = np.einsum("lt,lts->ts", shares, np.array([logits.values for logits in each]))
    # Peaks belong to one lead: the first that is nearly as good as the best.
    peak_lead = (trust > _NEARLY_AS_GOOD * trust.max(axis=0)).argmax(axis=0)
    return each[0]._replace(values=np.rint(mean).astype(np.int16, order="C"), peak_lead=peak_lead)


def _trust(logits: Logits, lead: Lead, rules: atria.Rules) -> Floats:
    """Weigh a lead at each frame by the quality of its own beats nearby."""
    found = beats.keep_real(decode(logits, [lead], rules), [lead])
    middles = logits.middles()
    weight = np.zeros(len(middles))
    if len(times := beats.anchors(found)):
        near = beats.distance_to_nearest(middles, times) < _NEARBY
        weight = np.interp(middles, times, found["quality"]) * near
    shown = ~lead.hidden.take(middles.astype(int), mode="clip")
    return (weight + 1e-3) * (shown + 1e-6)
