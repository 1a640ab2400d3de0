import pytest
import simulated_usb


@pytest.fixture(scope="session")
def usb_library(tmp_path_factory):
    if simulated_usb.isolation() is None:
        pytest.skip(simulated_usb.NO_NAMESPACE)
    return simulated_usb.build(tmp_path_factory.mktemp("usb"))


@pytest.fixture
def usb(usb_library, tmp_path):
    radios = simulated_usb.UsbRadios(usb_library, tmp_path)
    yield radios
    radios.close()
