"""The words after the verb: flags, and overrides whose values stay as they were typed."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from forecast.errors import InputError, unknown
from forecast.settings import is_a_path

_OVERRIDE = re.compile(r"(\+{0,2})([\w.@/-]+)=(.*)", re.DOTALL)
_FLAGS = ("--multirun", "--cfg", "--config-dir", "--help")


@dataclass(frozen=True)
class Override:
    prefix: str
    """A plus adds a key that the configuration lacks."""
    key: str
    typed: str

    def __str__(self) -> str:
        return f"{self.prefix}{self.key}={self.typed}"

    @property
    def text(self) -> str | None:
        """The value as text. Quotes around all of it, which Hydra's users are used to adding, are taken off."""
        if len(self.typed) > 1 and self.typed[0] == self.typed[-1] and self.typed[0] in "'\"":
            return self.typed[1:-1]
        return None if self.typed == "null" else self.typed

    @property
    def value(self) -> Any:
        """The value by Hydra's grammar, or as text where that has no meaning for it."""
        parsed = self._parsed()
        return self.text if parsed is None or parsed.is_sweep_override() else parsed.value()

    def sweep(self) -> list[Override]:
        """One override for each value of `a,b,c` or `range(1,4)`. The commas of a path that exists are its own."""
        if ("," not in self.typed and "range(" not in self.typed) or self.key == "out" or is_a_path(self.typed):
            return [self]
        parsed = self._parsed()
        if parsed is not None and not parsed.is_sweep_override():
            return [self]
        if parsed is not None and parsed.is_discrete_sweep() and self.typed.endswith(")"):
            return [replace(self, typed=value) for value in parsed.sweep_string_iterator()]
        return [replace(self, typed=value) for value in re.split(r",(?![^\[]*\])", self.typed)]

    def _parsed(self) -> Any:
        try:
            return OverridesParser.create().parse_override(f"key={self.typed}")
        except HydraException:
            return None


@dataclass(frozen=True)
class Arguments:
    overrides: Sequence[Override]
    multirun: bool = False
    show_config: bool = False
    config_dir: str | None = None

    @classmethod
    def parse(cls, words: Sequence[str]) -> Arguments:
        overrides: list[Override] = []
        flags: dict[str, Any] = {}
        rest = iter(words)
        for word in rest:
            if word in ("-m", "--multirun"):
                flags["multirun"] = True
            elif word == "--cfg":
                flags["show_config"] = True
            elif word.partition("=")[0] == "--config-dir":
                flags["config_dir"] = word.partition("=")[2] or next(rest, "")
            elif word.startswith("-"):
                raise InputError(f"{unknown('flag', word, _FLAGS)} Settings are written key=value, without dashes.")
            elif found := _OVERRIDE.fullmatch(word):
                overrides.append(Override(*found.groups()))
            elif not (word == "job" and flags.get("show_config")):  # Hydra's own spelling is `--cfg job`
                raise InputError(
                    f"{word!r} is not a setting. Write key=value, such as data.path={word}; "
                    "quote a glob or a list so that the shell leaves it whole."
                )
        return cls(overrides, **flags)

    def jobs(self) -> Iterator[Sequence[Override]]:
        return itertools.product(*(each.sweep() if self.multirun else [each] for each in self.overrides))
