import pytest

from tests.harness import NGINX, ROOT, Service, gateway


@pytest.fixture(scope="session")
def gateway_url(tmp_path_factory):
    """The shipped nginx configuration, in front of a service that has the example models."""
    assert NGINX, "nginx is needed: apt-get install nginx"
    folder = tmp_path_factory.mktemp("gateway")
    with Service(models=ROOT / "examples/models") as service, gateway(folder, [service, service]) as port:
        yield f"http://127.0.0.1:{port}"
