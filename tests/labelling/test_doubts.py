"""The shipped labeller does not learn from strips whose signal contradicts their diagnosis."""

import skecg
from scripts.labeler_data import Case
from scripts.labeler_doubts import without_doubtful_strips
from scripts.labeler_material import materials
from skecg.datasets import make_ecg
from skecg.labelling import tasks

JUDGE = tasks.from_parameters(tasks.RHYTHM, skecg.BeatLabeler.shipped().parameters_)


def strip(record, rhythm, diagnosis):
    recording, _ = make_ecg(30, rhythm=rhythm, heart_rate=85, random_state=0)
    table = skecg.delineate(recording)
    [material] = materials(Case("strips", record, 0, recording, diagnosis=diagnosis, table=table))
    return material


def kept(*material):
    return [item.record for item in without_doubtful_strips(list(material), JUDGE)]


def test_only_the_strips_with_a_contradicted_diagnosis_are_dropped():
    assert kept(
        strip("true AF", "af", "A"),
        strip("true normal", "sinus", "N"),
        strip("AF called other", "af", "O"),
        strip("sinus called AF", "sinus", "A"),
    ) == ["true AF", "true normal"]


def test_a_strip_and_its_copies_share_one_verdict():
    plain, misleading = strip("one", "af", "A"), strip("one", "sinus", "A")
    assert kept(plain, plain, misleading) == ["one"] * 3
    assert kept(plain, misleading, misleading) == []


def test_the_diagnoses_of_resting_ecgs_are_never_doubted():
    assert kept(strip("resting", "af", "sinus")) == ["resting"]
