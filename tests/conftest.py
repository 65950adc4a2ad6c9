"""Fixtures for the reference material: an outside referee, baseline MILPs and problems with known answers."""

import os

import pytest
from support.reference import load_script, reference_folder


@pytest.fixture(scope="session")
def reference():
    folder = reference_folder()
    if not (folder / "referee.py").is_file():
        reason = f"no reference material in {folder}; set GREENSFC_REFERENCE to its folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def referee(reference):
    return load_script(reference / "referee.py")


@pytest.fixture(scope="session")
def baseline(reference):
    return load_script(reference / "baseline.py")
