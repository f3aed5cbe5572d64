import pytest

from support.lab import Lab


@pytest.fixture
def lab(tmp_path, _loopback_domain):
    lab = Lab(tmp_path)
    yield lab
    lab.close()
