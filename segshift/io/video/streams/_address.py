"""Addresses as users type them, and as they may be shown."""

import re
from dataclasses import dataclass, field

from segshift._errors import UsageError

DEFAULT_TIMEOUT = 10.0  # seconds
_SCHEMES = "http", "https", "rtsp", "rtsps"
_ADDRESS = re.compile(r"([a-z][a-z\d+]+)://.*|(camera):\d+", re.IGNORECASE | re.DOTALL)
# Up to the last @, since people type passwords with any characters in them.
_PASSWORD = re.compile(r"^(\w+://[^:/]*:).*@", re.DOTALL)
_VALUE = re.compile(r"=(?!\d\d?(&|$))[^&]+")  # cameras have many names for a password


def is_address(text: str) -> bool:
    return bool(_ADDRESS.fullmatch(text))


@dataclass(frozen=True)
class Address:
    """Only `typed` has the password."""

    typed: str = field(repr=False)
    timeout: float = DEFAULT_TIMEOUT

    def __str__(self) -> str:
        return _VALUE.sub("=***", _PASSWORD.sub(r"\1***@", self.typed))

    @property
    def scheme(self) -> str:
        scheme = self.typed.partition(":")[0].lower()
        if scheme not in _SCHEMES and self.camera is None:
            raise UsageError(f"An address must begin with one of {', '.join(_SCHEMES)}: {self}.")
        return scheme

    @property
    def camera(self) -> int | None:
        rest = self.typed.partition(":")[2]
        return int(rest) if rest.isdigit() else None

    @property
    def stem(self) -> str:
        """What results are named after."""
        return "stream" if self.camera is None else f"camera{self.camera}"
