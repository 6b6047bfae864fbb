import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.register_profile("emulated", settings.get_profile("seeded"), max_examples=5)
settings.load_profile("seeded")

# The tests start many processes. None needs to compile hgafw again, or a pool of threads.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are other people's data and not in this repository."""
    if not RECORDINGS.is_dir():
        verdict = pytest.fail if os.environ.get("HGAFW_TEST_NO_SKIPS") else pytest.skip
        verdict("the real recordings are not in ../shared/recordings")
    return RECORDINGS
