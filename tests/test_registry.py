import inspect

import pytest
import yaml

import forecast
from forecast import registry
from forecast.cli.help import VERBS
from forecast.cli.keys import uses
from forecast.errors import InputError


@pytest.mark.parametrize(
    ("group", "name"),
    [("trainer", "default"), ("data", "zipf"), *(("network", name) for name in ("isolated", "cooperative", "two_tier"))]
    + [("model", name) for name in ("lstm", "mixture", "mean", "ema", "regression")]
    + [("policy", name) for name in ("planned", "hybrid", "guided")],
)
def test_the_yaml_states_the_defaults_of_the_code(group, name):
    settings = registry.defaults(group, name)
    target = registry.locate(settings.pop("_target_", "forecast.Training"), "")
    parameters = inspect.signature(target).parameters
    for key in set(settings) - {"period", "seed"}:
        assert settings[key] == parameters[key].default, key


def test_every_setting_belongs_to_a_verb():
    settings = yaml.safe_load((registry.bundled("conf") / "config.yaml").read_text())
    groups = [name for entry in settings.pop("defaults") if entry != "_self_" for name in entry]
    assert all(any(uses(verb, key) for verb in VERBS) for key in (*groups, *settings))


def test_make_converts_and_checks_settings():
    assert forecast.make("model", "mean", window="3").window == 3
    with pytest.raises(InputError, match=r"Did you mean 'model\.window'"):
        forecast.make("model", "mean", windows=3)


def test_every_public_name_can_be_imported():
    assert all(getattr(forecast, name).__name__ == name for name in forecast.__all__)
