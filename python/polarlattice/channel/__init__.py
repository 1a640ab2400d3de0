"""Channel models on arrays. They share no filter with the modem, so no fault cancels itself."""

from .interferers import Bursts, Carrier, Replay
from .model import Channel
from .paths import PROFILES, Path, Profile
from .responses import Responses
from .settings import Settings

__all__ = [
    "PROFILES",
    "Bursts",
    "Carrier",
    "Channel",
    "Path",
    "Profile",
    "Replay",
    "Responses",
    "Settings",
]
