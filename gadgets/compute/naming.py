"""The names of devices that a user may give. It needs no torch."""

import re
from typing import Any

from gadgets.stream.properties import Property


class DeviceProperty(Property[str]):
    """Takes its choices, and the number of a GPU."""

    def __init__(self, text: str, name: str = "device") -> None:
        super().__init__("auto", text, choices=("auto", "cpu", "cuda"))
        self.name = name

    @property
    def allowed(self) -> str:
        return f"{super().allowed}, cuda:N"

    def _convert(self, text: str) -> Any:
        if numbered := re.fullmatch(r"cuda:([0-9]{1,3})", text.lower()):
            return f"cuda:{int(numbered[1])}"
        return super()._convert(text)
