"""Which column of a log holds what: the usual names, and the user's corrections."""

import re
from collections.abc import Iterable, Mapping

from pprdr.importers.units import BYTES
from pprdr.importers.wording import listed
from pprdr.model.cells import letters
from pprdr.model.errors import InputError, Problem, suggest

# Likeliest first. Names are compared in lower case, without spaces or punctuation.
_USUAL = {
    "time": """timestamp time datetime ts timeiso8601 timelocal edgestarttimestamp eventtime requesttimestamp
        unixtime epoch msec starttime startutc timegenerated logtime clocktime realtime createdat timeutc
        timestamputc datetimeutc datahora hora reqtimesec relativeunix when t date data""",
    "date": "date day data",
    "content": """csuristem csuri requesturi clientrequesturi url uri requesturl path requestpath urlpath
        uripath urloriginal clientrequestpath reqpath content contentid object objectid objid obj objectkey
        key resource file filename asset video videoid item request requestline csurl objeto arquivo caminho
        hashedpathquery id""",
    "query": "csuriquery query querystring uriquery urlquery args",
    "host": "xhostheader cshost vhost virtualhost httphost servername clientrequesthost reqhost urldomain",
    "size": """bodybytessent scbytes bytes bytessent size responsebytes responsesize edgeresponsebytes
        objectsize objsize contentlength contentsize filesize sentbytes bytesout bodybytes responsebodysize
        responselength httpresponsebodybytes downstreamcontentsize respbytes sccontentlen length tamanho""",
    "status": """status statuscode scstatus httpstatus httpstatuscode responsecode responsestatus response
        edgeresponsestatus httpresponsestatuscode downstreamstatus code""",
    "method": "method csmethod requestmethod httpmethod clientrequestmethod httprequestmethod reqmethod verb",
    "client": """clientip cip remoteaddr remoteip client ip ipaddress clientaddress clientaddr sourceip srcip
        cliip remotehost clienthost cdns clientid cliente sessionid session sid userid uid host user""",
    "site": """xedgelocation site pop popname popid edge edgelocation edgecolocode colo datacenter server node
        region""",
}
ROLES = tuple(_USUAL)
REQUIRED = ("time", "content", "size")
_NAMES = {role: names.split() for role, names in _USUAL.items()}
_UNITS = {"size": [*BYTES, "inbytes"], "time": ["s", "sec", "seconds", "ms", "us", "ns"]}
_UNIT_NAMES = {"inbytes": "b", "sec": "s", "seconds": "s"}


def usual_names() -> list[str]:
    """Every name that is recognised, by which a header can be told from a title."""
    return [name for role in ROLES for name in _spellings(role)]


def unit_in_name(role: str, name: str) -> str | None:
    """The unit that ends a name such as `size_mb` or `Time (ms)`."""
    unit = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z](?!$))", re.sub(r"[\W_]+$", "", name))[-1].lower()
    return _UNIT_NAMES.get(unit, unit) if unit in _UNITS[role] else None


def guess_columns(names: list[str], given: Mapping[str, str]) -> dict[str, int]:
    """The position of each role's column, as far as one is found. An empty name in `given` drops the role."""
    found = {role: at for role, name in given.items() if (at := _position(name, names)) is not None}
    for role in (role for role in ROLES if role not in given):
        free = [(at, name) for at, name in enumerate(names) if at not in found.values()][::-1]
        spelt = {_last_part(role, name): at for at, name in free} | {letters(name): at for at, name in free}
        if (at := next((spelt[name] for name in _spellings(role) if name in spelt), None)) is not None:
            found[role] = at
    return {role: found[role] for role in ROLES if role in found}


def find_columns(names: list[str], given: Mapping[str, str], file: str) -> dict[str, int]:
    """As `guess_columns`, but refuses a log that lacks a column that is needed or asked for."""
    found = guess_columns(names, given)
    problems = [
        Problem(f"--column {role}={name}: there is no such column. {suggest(name, names[:60])}", file)
        for role, name in given.items()
        if name and role not in found
    ]
    if missing := [role for role in REQUIRED if role not in found and not given.get(role)]:
        flags = " ".join(f"--column {role}=NAME" for role in missing)
        cause = (
            f"no column looks like the {' or the '.join(missing)}. Use {flags}, "
            "with a name or a position from 1. "
            f"The columns are: {listed(names, 60)}"
        )
        problems.append(Problem(cause, file))
    if problems:
        raise InputError(problems)
    return found


def _spellings(role: str) -> Iterable[str]:
    yield from _NAMES[role]
    yield from (name + unit for name in _NAMES[role] if len(name) > 3 for unit in _UNITS.get(role, ()))


def _last_part(role: str, name: str) -> str:
    """A nested name may go by its last part, but `request.bytes` is not the size of the response."""
    return "" if role == "size" and "request." in name.lower() else letters(name.rpartition(".")[2])


def _position(name: str, names: list[str]) -> int | None:
    """By exact name, by loose name, or by number from 1."""
    if not name:
        return None
    if name in names:
        return names.index(name)
    if letters(name) in (loose := [letters(known) for known in names]) and letters(name):
        return loose.index(letters(name))
    return int(name) - 1 if re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(names) else None
