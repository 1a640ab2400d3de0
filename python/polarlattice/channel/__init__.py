"""Channel models on arrays. They share no filter with the modem, so no fault cancels itself."""

from .model import Channel
from .profiles import PROFILES, Path, Profile
from .settings import Settings

__all__ = ["PROFILES", "Channel", "Path", "Profile", "Settings"]
