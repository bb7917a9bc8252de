from pathlib import Path

import pytest


def shared_folder(name):
    folder = Path(__file__).parents[2] / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"the files are not in ../shared/{name}")
    return folder


@pytest.fixture(scope="session")
def nhanes_folder():
    return shared_folder("nhanes")


@pytest.fixture(scope="session")
def peers_folder():
    return shared_folder("peers")
