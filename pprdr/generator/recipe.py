"""Everything that decides one generated instance, checked before anything is drawn."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from pprdr.generator.parameters import (
    CLASSES,
    CONTROLS,
    Parameters,
    as_json,
    class_name,
    read_overrides,
    whole_number,
    with_overrides,
)
from pprdr.model.errors import OptionError
from pprdr.model.limits import MAX_PERIODS, MAX_ROWS, MAX_SERVERS, refuse_above

if TYPE_CHECKING:
    from pprdr.importers.topology import Topology

DEFAULT_SERVERS = 50
_WAXMAN_ONLY = ("links_per_server", "link_base", "link_per_distance")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A class, a size, a seed, and what departs from the class."""

    instance_class: str
    servers: int
    seed: int
    overrides: dict[str, Any]
    topology: Topology | None

    @classmethod
    def of(
        cls,
        instance_class: str = "D",
        servers: int | None = None,
        seed: int = 0,
        topology: Topology | str | os.PathLike[str] | None = None,
        **overrides: Any,
    ) -> Self:
        """Check the arguments of `generate`."""
        overrides = read_overrides(overrides)
        if isinstance(topology, str | os.PathLike):
            from pprdr.importers.topology import read_topology

            topology = read_topology(os.fspath(topology))
        if topology is not None:
            if servers not in (None, len(topology.sites)):
                raise OptionError(f"the topology has {len(topology.sites)} sites, so leave servers out")
            for name in overrides.keys() & _WAXMAN_ONLY:
                raise OptionError(f"{name} shapes the random network, which the topology replaces")
            servers = len(topology.sites)
        servers = whole_number("servers", DEFAULT_SERVERS if servers is None else servers, 1)
        recipe = cls(class_name(instance_class), servers, whole_number("seed", seed, 0), overrides, topology)
        if recipe.seed >= 2**63:
            raise OptionError(f"seed must be below 2^63, not {seed}")
        recipe._check_limits()
        return recipe

    @cached_property
    def parameters(self) -> Parameters:
        """The class with the overrides applied. A real network keeps its delays unless `jitter` is given."""
        standard = CLASSES[self.instance_class]
        if self.topology is not None:
            standard = replace(standard, jitter=0.0)
        return with_overrides(standard, self.overrides)

    @property
    def standard(self) -> bool:
        """Whether the parameters are those of the class."""
        return self.parameters == self._unchanged.parameters

    @property
    def controlled(self) -> bool:
        """Whether a peak load or a disk ratio is asked for."""
        return any(name in self.overrides for name in CONTROLS)

    @property
    def without_controls(self) -> Recipe:
        """The recipe of the instance that the controls scale."""
        return replace(self, overrides={k: v for k, v in self.overrides.items() if k not in CONTROLS})

    @property
    def name(self) -> str:
        """`50D-s1`. Other parameters add a short hash, so that variants do not share a name."""
        size = self.servers if self.topology is None else f"{self.topology.name}-"
        name = f"{size}{self.instance_class}-s{self.seed}"
        if self.standard:
            return name
        return f"{name}-{hashlib.sha256(repr(self.changes).encode()).hexdigest()[:6]}"

    @property
    def changes(self) -> dict[str, Any]:
        """The parameters that differ from the class, as JSON values."""
        usual = as_json(self._unchanged.parameters)
        return {name: value for name, value in as_json(self.parameters).items() if usual.get(name) != value}

    @property
    def request_count(self) -> int:
        """How many requests the instance gets."""
        if self.parameters.requests is not None:
            return self.parameters.requests
        return round(self.parameters.requests_per_server * self.servers)

    @property
    def _unchanged(self) -> Recipe:
        return replace(self, overrides={})

    def _check_limits(self) -> None:
        """Refuse an instance that would exceed a limit, before drawing it takes any memory."""
        parameters = self.parameters
        servers = self.servers
        contents = parameters.contents or parameters.permanent + int(parameters.short_lived.high)
        changes = -(-parameters.periods // parameters.change_every) if parameters.jitter else 1
        links = 2 * servers * min(servers, parameters.links_per_server)
        for amount, limit, what in (
            (servers, MAX_SERVERS, "servers"),
            (parameters.periods, MAX_PERIODS, "periods"),
            (contents, MAX_ROWS, "contents"),
            (self.request_count, MAX_ROWS, "requests"),
            (links * changes, MAX_ROWS, "links over all changes of the network"),
        ):
            refuse_above(amount, limit, what, "the generated instance")
