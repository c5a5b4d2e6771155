import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def no_stray_warnings(recwarn):
    yield
    assert [str(w.message) for w in recwarn if w.category.__name__ == "InputWarning"] == []
