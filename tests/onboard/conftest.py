import pytest
from support.boards import HostBoard, small_header


@pytest.fixture(scope="session")
def header(tmp_path_factory):
    return small_header(tmp_path_factory.mktemp("header"))


@pytest.fixture(scope="session")
def built_for_host(header, tmp_path_factory):
    return HostBoard(header, tmp_path_factory.mktemp("host"))


@pytest.fixture
def host_board(built_for_host):
    built_for_host.reset()
    return built_for_host
