"""One exception for each reason to refuse a bundle."""

from pvedge._bundles.refusals import (
    BadSignature,
    FailedSelfTest,
    Malformed,
    NewerFormat,
    NothingToRestore,
    Oversize,
    Refused,
    Replayed,
    UnsafePath,
    Unsigned,
    UntrustedKey,
    WrongSite,
)

__all__ = [
    "BadSignature",
    "FailedSelfTest",
    "Malformed",
    "NewerFormat",
    "NothingToRestore",
    "Oversize",
    "Refused",
    "Replayed",
    "UnsafePath",
    "Unsigned",
    "UntrustedKey",
    "WrongSite",
]
