import shutil

import pytest

from tests.study.studies import swept


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("small"))


@pytest.fixture
def run_copy(small_run, tmp_path):
    return shutil.copytree(small_run, tmp_path / "copy")
