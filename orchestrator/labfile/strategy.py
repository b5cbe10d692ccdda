"""Turns the `strategy:` section into a strategy and a bundle policy, each with its options."""

import inspect
import re
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.errors import suggest
from orchestrator.formats.yaml_file import KeyPath
from orchestrator.labfile import schema
from orchestrator.labfile.overrides import ValueLocations
from orchestrator.model.bundle_policy import (
    ALL_AWAKE,
    SLEEP,
    BundleOptions,
    BundlePolicy,
    HashOptions,
)
from orchestrator.model.fields import Section
from orchestrator.strategies import STRATEGIES, Strategy, plugins, strategy_class
from orchestrator.strategies.bundle_policies import BundleStrategy
from orchestrator.strategies.emma import FlowStrategy

BUNDLES_KEY = ("strategy", "bundles")
BUNDLE_POLICIES = (
    SLEEP,
    ALL_AWAKE,
    *(name for name, kind in STRATEGIES.items() if issubclass(kind, BundleStrategy)),
)


class StrategyChoice(NamedTuple):
    """What the `strategy:` section selects."""

    name: str
    file: Path | None
    """The strategy's Python file, unless it is built in."""
    type: type[Strategy]
    options: Section
    bundles: BundlePolicy | None
    """The policy that `strategy.bundles` names, if any."""

    @property
    def needs_only_switches(self) -> bool:
        """Whether the strategy makes every node a switch, whatever `topology.sdn` says."""
        return issubclass(self.type, BundleStrategy | FlowStrategy)

    def sdn(self, topology: schema.TopologyEntry) -> float | list[str]:
        """Return the share of the nodes that are switches, or their names."""
        if self.needs_only_switches:
            return 1.0
        if not self.type.uses_sdn:
            return 0.0
        return topology.sdn if "sdn" in topology.model_fields_set else self.type.usual_sdn

    def needs_one_next_hop(self, topology: schema.TopologyEntry) -> bool:
        in_band = self.type.in_band or (
            self.type.in_band is None and topology.controllers is not None
        )
        needs_switches = self.type.uses_sdn and not self.type.plans_for_routers
        return bool(in_band or needs_switches or self.sdn(topology))

    @property
    def bundle_policy(self) -> BundlePolicy:
        """The policy that applies: the one named, the strategy itself, or its usual one."""
        if issubclass(self.type, BundleStrategy):
            assert isinstance(self.options, BundleOptions)
            return BundlePolicy(self.name, self.options, self.file, is_strategy=True)
        return self.bundles or BundlePolicy(self.type.usual_bundles)


def resolve_strategy(locations: ValueLocations, section: Any) -> StrategyChoice:
    key = ("strategy",)
    name, options = _name_and_options(section, schema.DEFAULT_STRATEGY)
    name, path, strategy_type = _find_class(locations, key, name)
    bundles = None
    # A user's strategy may have an option of this name.
    if "bundles" not in strategy_type.Options.keys():  # noqa: SIM118
        is_replaced = locations.find_override((*key, "name")) and not locations.find_override(
            BUNDLES_KEY
        )
        value = options.pop("bundles", None)
        if value is not None and not (is_replaced and issubclass(strategy_type, BundleStrategy)):
            bundles = _resolve_bundles(locations, value, strategy_type.usual_bundles)
    validated = _validate_options(locations, key, strategy_type.Options, options)
    return StrategyChoice(name, path, strategy_type, validated, bundles)


def _resolve_bundles(locations: ValueLocations, section: Any, default: str) -> BundlePolicy:
    name, options = _name_and_options(section, default)
    path = None
    options_type: type[Section] = HashOptions
    if name not in (SLEEP, ALL_AWAKE):
        not_a_policy = locations.error(
            (*BUNDLES_KEY, "name"),
            f"{name!r} is not a bundle policy. {suggest(name, BUNDLE_POLICIES)}",
        )
        if ".py" not in name and name not in (*STRATEGIES, *plugins.installed_names()):
            raise not_a_policy
        name, path, policy_type = _find_class(locations, BUNDLES_KEY, name)
        if not issubclass(policy_type, BundleStrategy):
            raise not_a_policy
        options_type = policy_type.Options
    # Choosing a policy does not by itself turn the priority queues off.
    options["qos"] = options.get("qos") or "two-queues"
    validated = _validate_options(locations, BUNDLES_KEY, options_type, options)
    assert isinstance(validated, HashOptions | BundleOptions)
    return BundlePolicy(name, validated, path, is_default=False)


def _name_and_options(section: Any, default: str) -> tuple[str, dict[str, Any]]:
    options = dict(section) if isinstance(section, dict) else {"name": section}
    return str(options.pop("name", None) or default), options


def _find_class(
    locations: ValueLocations, key: KeyPath, name: str
) -> tuple[str, Path | None, type[Strategy]]:
    """Return the name, the file and the class of the strategy that the section at `key` names."""
    name_key = (*key, "name")
    path = None
    if match := re.fullmatch(r"(?P<file>.+\.py)(?::(?P<class_name>\w+))?", name):
        path = (locations.base_folder(name_key) / match["file"]).resolve()
        name = match["class_name"] or path.stem
    with locations.errors_at(name_key):
        strategy_type = strategy_class(name, path)
    if not path and name not in STRATEGIES:
        # An installed plugin's file is copied to nodes and hosts, which do not have its package.
        name = strategy_type.__name__
        path = Path(inspect.getfile(strategy_type))
    return name, path, strategy_type


def _validate_options(
    locations: ValueLocations, key: KeyPath, options_type: type[Section], options: dict[str, Any]
) -> Section:
    if locations.find_override((*key, "name")):
        # The file's options were meant for the file's choice, so drop those that this one lacks.
        known = options_type.keys()
        options = {
            option: value
            for option, value in options.items()
            if option in known or locations.find_override((*key, option))
        }
    return locations.validate(options_type, options, key)
