"""One run's settings, and the objects that they describe."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from forecast import registry
from forecast.api.named import read_data
from forecast.cli.arguments import Arguments, Override
from forecast.cli.compose import settings_from
from forecast.cli.keys import uses
from forecast.errors import InputError
from forecast.settings import convert, expanded

if TYPE_CHECKING:
    from forecast.traces.trace import Trace


def configs(verb: str, arguments: Arguments) -> Iterator[Config]:
    """One for each job. All are composed before the first runs, so that a mistake in the last wastes no time."""
    jobs = [(overrides, settings_from(overrides, arguments.config_dir)) for overrides in arguments.jobs()]
    for number, (overrides, settings) in enumerate(jobs):
        yield Config(verb, overrides, settings, number if arguments.multirun else None, arguments.config_dir)


@dataclass(frozen=True)
class Config:
    verb: str
    overrides: Sequence[Override]
    settings: dict[str, Any]
    job: int | None = None
    config_dir: str | None = None

    def get(self, key: str, annotation: Any) -> Any:
        """The setting at a dotted key, converted to a type. A key that is missing counts as null."""
        value: Any = self.settings
        for part in key.split("."):
            value = value.get(part) if value else None
        return convert(value, annotation, key)

    def is_given(self, key: str) -> bool:
        """Whether the command names this key, or one under it."""
        return any(each.key == key or each.key.startswith(f"{key}.") for each in self.overrides)

    def idle_keys(self) -> list[str]:
        """Those that the command names, and that belong to other verbs."""
        return [key for key in self.settings if self.is_given(key) and not uses(self.verb, key)]

    def if_used(self, key: str, annotation: Any) -> Any:
        """`get` for a top-level setting, but None if it belongs to other verbs."""
        return self.get(key, annotation) if uses(self.verb, key) else None

    def build(self, group: str, *args: Any, **changes: Any) -> Any:
        return registry.instantiate(self.settings[group] | changes, group, *args)

    @property
    def out(self) -> Path:
        out = self.get("out", str | None)
        if out == "":
            raise InputError("out= is empty. Name a folder, or leave it out.")
        folder = expanded(out or ("checkpoints" if self.verb == "train" else f"outputs/{self.verb}"))
        return folder if self.job is None else folder / str(self.job)

    def trace(self) -> Trace:
        trace: Trace = read_data(self.settings["data"], self.get("seed", int))
        return trace

    def command(self) -> str:
        folder = ["--config-dir", self.config_dir] if self.config_dir else []
        return shlex.join(["forecast", self.verb, *folder, *map(str, self.overrides)])

    def as_yaml(self) -> str:
        """The settings that the verb uses."""
        used = {key: value for key, value in self.settings.items() if uses(self.verb, key)}
        if used.get("checkpoint") and not self.is_given("model"):
            del used["model"]  # a checkpoint holds its own settings
        return yaml.safe_dump(used, sort_keys=False, allow_unicode=True).rstrip()
