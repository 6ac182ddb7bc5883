"""A setting: its command, and what its query must answer."""

import math
import re
from dataclasses import dataclass

from instruments.link import NUMBER


@dataclass(frozen=True)
class Setting:
    header: str
    value: str | float | bool
    reply: str = ""  # a pattern, where the reply is not the value
    tolerance: float = 0.0  # of a number, for the instrument's rounding; a millionth is always allowed
    index: str = ""  # a first argument, of the command and of the query
    query_suffix: str = ""  # any further arguments of the query

    @property
    def text(self) -> str:
        if isinstance(self.value, bool):
            return "ON" if self.value else "OFF"
        return self.value if isinstance(self.value, str) else f"{self.value:.9g}"

    @property
    def command(self) -> str:
        return f"{self.header} {self.index},{self.text}" if self.index else f"{self.header} {self.text}"

    @property
    def query(self) -> str:
        return f"{self.header}? {self.index}{self.query_suffix}".rstrip()

    def agrees_with(self, reply: str) -> bool:
        if self.reply:
            return bool(re.fullmatch(self.reply, reply))
        if isinstance(self.value, bool):
            return reply in (self.text, str(int(self.value)))
        if isinstance(self.value, str):
            # A keyword may come back in its long form.
            return bool(re.fullmatch(f"{re.escape(self.value)}[A-Z]*", reply.upper()))
        return bool(re.fullmatch(NUMBER, reply)) and math.isclose(
            float(reply), self.value, rel_tol=1e-6, abs_tol=self.tolerance
        )
