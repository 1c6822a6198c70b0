"""Find the hand-held strips whose diagnosis their own signal contradicts.

Some of CinC's strips called "other" look like plain AF, and some called AF like sinus rhythm with
premature beats. A network that must fit them learns those patients by heart, and does worse on new
ones. They are left out of training only: they are scored like any other.
"""

from collections import defaultdict

import numpy as np

from scripts.labeler_material import Material
from skecg.labelling.network import Network
from skecg.labelling.tasks import RHYTHM

#: The judge sees so few features at a time that it cannot learn a single patient by heart.
JUDGE = RHYTHM._replace(recipe=RHYTHM.recipe._replace(feature_dropout=0.3))
#: A diagnosis is doubted if the judge gives the opposite a higher probability than this, on average
#: over the strip and its altered copies. That leaves out about one strip in fifty.
MOST_DISAGREEMENT = 0.55
IS_AF = {"A": True, "N": False, "O": False}
_AF_OR_FLUTTER = np.isin(RHYTHM.classes, ("af", "flutter"))


def without_doubtful_strips(material: list[Material], judge: Network) -> list[Material]:
    """Drop the strips that the judge disagrees with, and their copies.

    The judge must have learned from this material alone, or held-out patients would have a say.
    """
    disagreements = defaultdict(list)
    for item in material:
        if item.diagnosis in IS_AF:
            probabilities = JUDGE.probabilities(judge, [item.lessons[RHYTHM.column].description])
            af_probability = probabilities[:, _AF_OR_FLUTTER].sum(axis=1).mean()
            disagreements[item.record].append(abs(af_probability - IS_AF[item.diagnosis]))
    doubted = {name for name, each in disagreements.items() if np.mean(each) > MOST_DISAGREEMENT}
    return [item for item in material if not (item.diagnosis in IS_AF and item.record in doubted)]
