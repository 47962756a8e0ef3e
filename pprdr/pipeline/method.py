"""A solver or a policy with all of its options: one point of a pipeline's grid."""

import hashlib
import inspect
import json
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pprdr.model.errors import OptionError, suggest
from pprdr.solvers.options import CHOICES, Options

SOLVERS = CHOICES["method"]
SOLVE_ARGUMENTS = ("start", "certificate")
"""What `solve` takes beside the fields of `Options`."""
POLICY_OPTIONS = ("method", "time_limit", "seed")
POLICY_TIME_LIMIT = 600.0
"""A simulation that is cut short has no solution at all, so its default limit is generous."""


@dataclass(frozen=True)
class Method:
    """A method with all its options, as JSON values. Together with an instance, they identify a run."""

    options: dict[str, Any]

    @classmethod
    def of(cls, given: dict[str, Any], folder: Path) -> Self:
        """Check the options. A user's policy is looked for from `folder`."""
        name = given["method"]
        if name in SOLVERS:
            start = given.get("start")
            if not isinstance(start, str | None):
                raise OptionError(f"start must be the path of a solution, not {start!r}")
            certificate = given.get("certificate", False)
            if not isinstance(certificate, bool):
                raise OptionError(f"certificate must be true or false, not {certificate!r}")
            options = Options.of(**{k: v for k, v in given.items() if k not in SOLVE_ARGUMENTS}).to_dict()
            # Each joins the options only if it is used, so that other runs keep their ids.
            if start is not None:
                options["start"] = start
            if certificate and has_multipliers(options):
                options["certificate"] = True
            return cls(options)
        limits = Options(time_limit=given.get("time_limit", POLICY_TIME_LIMIT), seed=given.get("seed", 0))
        options = {key: value for key, value in limits.to_dict().items() if key in POLICY_OPTIONS}
        return cls(options | {"method": name} | _policy_source(name, folder))

    @property
    def name(self) -> str:
        """The solver or the policy."""
        return self.options["method"]

    @property
    def is_policy(self) -> bool:
        """Whether it is simulated rather than solved."""
        return self.name not in SOLVERS

    @property
    def time_limit(self) -> float:
        """In seconds, or infinity."""
        return self.options["time_limit"] or float("inf")

    @property
    def text(self) -> str:
        """The `options` column of a dataset."""
        return json.dumps(self.options, sort_keys=True)


def option_names(method: Any) -> set[str]:
    """The options that a solver or a policy takes."""
    if method in SOLVERS:
        return {*Options(method=method).to_dict(), *SOLVE_ARGUMENTS}
    return set(POLICY_OPTIONS)


def has_multipliers(options: dict[str, Any]) -> bool:
    """Whether a run with these options has Lagrange multipliers to give as a certificate."""
    return options["method"] == "lagrange" or options.get("lagrangian", False)


def check_name(name: Any) -> None:
    """Raise `OptionError` unless this is a solver, a policy, or has the form of a user's policy."""
    if name in SOLVERS or (isinstance(name, str) and ":" in name):
        return
    from pprdr.solvers.online.policies import POLICIES

    if not isinstance(name, str) or name not in POLICIES:
        raise OptionError(
            f"there is no method or policy {name!r}. {suggest(str(name), [*SOLVERS, *POLICIES])}"
        )


def run_id(fingerprint: str, options_text: str) -> str:
    """A run's id: a hash of its instance's fingerprint and its options."""
    return hashlib.sha256(f"{fingerprint} {options_text}".encode()).hexdigest()[:16]


def _policy_source(name: str, folder: Path) -> dict[str, str]:
    """For a user's policy, an option with the hash of its file. Editing the file then gives new run ids."""
    if ":" in name:
        from pprdr.solvers.online.policies import load_policy

        with chdir(folder):
            policy = load_policy(name)
        with suppress(OSError, TypeError):
            source = Path(inspect.getfile(type(policy))).read_bytes().replace(b"\r\n", b"\n")
            return {"source": hashlib.sha256(source).hexdigest()[:8]}
    return {}
