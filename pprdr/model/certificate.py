"""Validate a certificate's tables against an instance, before the verifier reads them."""

from pprdr.model.columns import CERTIFICATE_TABLES
from pprdr.model.errors import InputError, suggest
from pprdr.model.instance import Instance
from pprdr.model.result import Certificate
from pprdr.model.sheets import Sheet
from pprdr.model.validation import checked


def checked_certificate(instance: Instance, certificate: Certificate) -> Certificate:
    """The tables with their proper types. An unknown table, column, id or period is an `InputError`."""
    for name in certificate.keys() - CERTIFICATE_TABLES.keys():
        raise InputError(f"a certificate has no table {name!r}. {suggest(name, CERTIFICATE_TABLES)}")
    known = {name: Sheet(frame, "the instance") for name, frame in instance.tables.items()}
    sheets = {
        name: checked(table, CERTIFICATE_TABLES[name], known, {"periods": instance.periods})
        for name, table in certificate.items()
    }
    if problems := [problem for sheet in sheets.values() for problem in sheet.problems]:
        raise InputError(problems)
    return {name: sheet.frame for name, sheet in sheets.items()}
