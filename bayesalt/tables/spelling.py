"""Names that differ only in how they were typed, such as ALPHA and Alpha."""

import unicodedata
from collections.abc import Iterable


def folded(name: str) -> str:
    """A name without its case, a final point, or what parts its words."""
    text = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
    return "".join(text.replace("_", " ").replace("-", " " if text[:1].isalpha() else "-").split())


def spellings_of(names: Iterable[str]) -> list[list[str]]:
    """The spellings of each name, in the order given."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(folded(name), []).append(name)
    return list(spellings.values())


def twins(names: Iterable[str]) -> list[str]:
    """The spellings of the first name that has several, or none."""
    return next((own for own in spellings_of(names) if len(own) > 1), [])
