import os
import tempfile

from hypothesis import settings
from support import sharing

os.environ.setdefault("GCNET_WORKERS", "1")  # the suite itself runs on all cores
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # some tests import onnxruntime before gcnet

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="gcnet-tests-")
        os.environ[sharing.FOLDER] = folder.name
        config.add_cleanup(folder.cleanup)
