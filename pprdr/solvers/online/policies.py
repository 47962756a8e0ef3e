"""Finding a policy by name, and reporting a user's policy's faults as errors of its own."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module, invalidate_caches
from pathlib import Path

from pprdr.model.errors import OptionError, SolverError, suggest
from pprdr.solvers.online.classic import Caching, GdsfCache, LfuCache, LruCache, Origin, S3FifoCache
from pprdr.solvers.online.policy import Policy, PolicyError
from pprdr.solvers.online.predictive import Predictive

PolicyChoice = str | Policy | type[Policy]

POLICIES: dict[str, Callable[[], Policy]] = {
    "origin": Origin,
    "lru": partial(Caching, LruCache),
    "lfu": partial(Caching, LfuCache),
    "gdsf": partial(Caching, GdsfCache),
    "s3fifo": partial(Caching, S3FifoCache),
    "predictive": Predictive,
}
_PACKAGE = Path(__file__).parents[2]


def policy_name(policy: PolicyChoice) -> str:
    """What a policy is called in results."""
    if isinstance(policy, str):
        return policy
    return (policy if isinstance(policy, type) else type(policy)).__name__


def load_policy(policy: PolicyChoice) -> Policy:
    """A policy object from a built-in name, `module:Class` or a class. An object is used as it is."""
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, str) and ":" not in policy:
        if policy not in POLICIES:
            raise OptionError(
                f"there is no policy {policy!r}. {suggest(policy, POLICIES)} Give your own as module:Class."
            )
        return POLICIES[policy]()
    found = _import(policy) if isinstance(policy, str) else policy
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise PolicyError(
            f"{policy!r} is not a policy. Make it a subclass of pprdr.Policy with a place method."
        )
    with blaming(f"the policy {policy_name(policy)} could not be created"):
        return found()


@contextmanager
def blaming(what_failed: str) -> Iterator[None]:
    """Turn an exception in a policy into a `PolicyError` that names the line of the user's code."""
    try:
        yield
    except (SolverError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, PolicyError) else f"{type(error).__name__}: {error}"
        raise PolicyError(f"{what_failed}: {cause}{_place(error)}") from error


def _place(error: BaseException) -> str:
    """The file and line in the user's code at which an error arose, as text for a message.

    The user's file is that of the first frame outside pprdr and importlib. The line is the deepest in that
    file.
    """
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if _PACKAGE not in Path(frame.filename).parents and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


def _import(reference: str) -> object:
    """Import the class in `module:Class`. The module may be in the current folder, or be a file's path."""
    location, _, attribute = reference.rpartition(":")
    is_file = location.endswith(".py")
    folder, name = (Path(location).parent, Path(location).stem) if is_file else (Path(), location)
    if not name or name.startswith(".") or not attribute.isidentifier():
        raise OptionError(f"{reference!r} is not of the form module:Class, such as my_policies:Popular")
    with _on_path(folder), blaming(f"the policy {reference} could not be imported"):
        try:
            module = import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise PolicyError(
                f"there is no module {name!r} in {folder.resolve()} or on Python's path"
            ) from None
    if not hasattr(module, attribute):
        defined = [k for k, v in vars(module).items() if isinstance(v, type) and Policy in v.__mro__[1:]]
        advice = suggest(attribute, defined) if defined else "It defines no subclass of pprdr.Policy."
        raise PolicyError(f"{getattr(module, '__file__', name)} has no class {attribute!r}. {advice}")
    return getattr(module, attribute)


@contextmanager
def _on_path(folder: Path) -> Iterator[None]:
    entry = str(folder.resolve())
    sys.path.insert(0, entry)
    invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(entry)
