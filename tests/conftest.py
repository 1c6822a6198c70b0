import pytest

from skecg.delineation import METHODS, method_class


@pytest.fixture(params=METHODS, ids=lambda name: name.replace("-", "_"))
def Delineator(request):
    """Each delineator class in turn, so that a new method is held to every contract."""
    return method_class(request.param)
