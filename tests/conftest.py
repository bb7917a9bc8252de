from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def nhanes_folder():
    folder = Path(__file__).parents[2] / "shared" / "nhanes"
    if not folder.is_dir():
        pytest.skip("the NHANES files are not in ../shared/nhanes")
    return folder
