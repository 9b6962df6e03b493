import fcntl
import functools
import os
import uuid
from pathlib import Path

# Two test workers and their services share the cores, so more threads only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
import trustme
from hypothesis import settings

pytest.register_assert_rewrite("plants", "processes", "receivers", "traffic")

from plants import run  # noqa: E402
from processes import Service, Valkey  # noqa: E402
from tickwatch import Bundle  # noqa: E402
from tickwatch_training import NetworkSettings, train  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SMALL = NetworkSettings(hidden=24, epochs=10, batch_size=128, learning_rate=0.015)
# At that rate a GAN does not settle, and where it ends depends on the processor's rounding.
SMALL_GAN = SMALL.model_copy(update={"learning_rate": 0.005})

STARTS_PROCESSES = {"subprocess", "Server", "Service", "serving", "tickwatch"}
TRAINS_NETWORKS = {"NetworkSettings", "bundle_of"}


def is_slow(test):
    """Whether its file imports, or its fixtures include, something that takes seconds."""
    names = {*vars(test.module), *test.fixturenames}
    return not names.isdisjoint(STARTS_PROCESSES | TRAINS_NETWORKS)


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    for test in items:
        if is_slow(test):
            test.add_marker("slow")
        # A file's tests share its fixtures, so they run on one worker unless they say otherwise.
        if not test.get_closest_marker("xdist_group"):
            test.add_marker(pytest.mark.xdist_group(test.nodeid.partition("::")[0]))
    yield  # pytest selects by the marks
    # Slow files come first, so that no worker is left with a long one at the end.
    slow_files = {test.path for test in items if is_slow(test)}
    items.sort(key=lambda test: test.path not in slow_files)


@pytest.fixture(scope="session")
def history():
    return run(4000, seed=0)


@pytest.fixture(scope="session")
def trained_once(tmp_path_factory, worker_id):
    """Trains a bundle once in a run. Another worker that needs it waits, and gets a copy."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent

    def trained(name, training):
        file = shared / f"{name}.tw"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not file.exists():
                training().save(file)
        return Bundle.load(file)

    return trained


@pytest.fixture(scope="session")
def bundle(trained_once, history):
    """The first training also compiles the detector, so the other worker finds that done."""
    return trained_once("default", lambda: train(history))


@pytest.fixture(scope="session")
def bundle_of(trained_once, history, bundle):
    @functools.cache
    def trained(kind):
        if kind == bundle.manifest.kind:
            return bundle
        network = SMALL_GAN if kind == "gan" else SMALL
        return trained_once(kind, lambda: train(history, model=kind, network=network))

    return trained


@pytest.fixture(scope="session", params=["multiview", "lstm"])
def any_bundle(request, bundle_of):
    """The default, or a network. `test_every_kind.py` has all the others too."""
    return bundle_of(request.param)


@pytest.fixture(scope="session")
def bundle_file(bundle, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundles") / "plant.tw"
    bundle.save(path)
    return path


@pytest.fixture(scope="session")
def eventful():
    """A run with a fault that ends, and one that does not."""
    return run(100, (60, "bearing"), 140, (50, "meter"))


@pytest.fixture(scope="session")
def service(bundle_file, tmp_path_factory):
    """Shared, so a test keeps to streams and models of its own."""
    folder = tmp_path_factory.mktemp("data")
    with Service("--data-dir", folder, bundle_file) as running:
        running.data_dir = folder
        yield running


@pytest.fixture
def name():
    return f"t{uuid.uuid4().hex[:10]}"


@pytest.fixture
def stream(service, name):
    service.make(name)
    return name


@pytest.fixture
def valkey(tmp_path_factory):
    with Valkey(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture(scope="session")
def public_data():
    if not (folder := os.environ.get("TICKWATCH_TEST_DATA")):
        pytest.skip("set TICKWATCH_TEST_DATA to the folder of the public data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with `ca.pem`, and `cert.pem` and `key.pem` for loopback."""
    folder = tmp_path_factory.mktemp("tls")
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1", "localhost")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    return folder
