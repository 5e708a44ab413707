"""What the words in the name of a file or folder say of its frames."""

import collections
import itertools
import re
import string
from collections.abc import Sequence

_ROLES = {
    "dark": r"dark|drk|(?<![a-z])(dar|df|dk|dc)(?![a-z])",
    "flat": r"flat|white|bak|(?<![a-z])ref|ref(?![a-z])"
    r"|(?<![a-z])(bg|ff|ob|background|bright|empty|openbeam)(?![a-z])",
}
# Each with the share of the scan that was over by then.
_TIMES = {
    "before|pre|start|begin|beginning|initial|first": 0.0,
    "mid|middle": 0.5,
    "after|post|end|final|last": 1.0,
}
_ENDING = "(fields?|current|erence|ground)?s?"


def words_of(name: str) -> list[str]:
    """FlatBefore, flat_before and flatbefore all have two."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()
    spaced = re.sub(r"open[ _-]beam", "openbeam", spaced)
    role, time = f"(?:flat|dark|white|ref){_ENDING}", "|".join(_TIMES)
    spaced = re.sub(f"({role})(?={time})", r"\1 ", spaced)
    return re.findall("[a-z]+", re.sub(f"({time})(?={role})", r"\1 ", spaced))


def roles_of(names: Sequence[str]) -> list[str]:
    """Each is "dark", "flat" or "view". What all names share is the sample's, and says nothing."""
    names = [name.lower() for name in names]
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = len("".join(letters[0] for letters in same).rstrip(string.ascii_lowercase))
    return [
        next((role for role, words in _ROLES.items() if re.search(words, name[shared:])), "view")
        for name in names
    ]


def role_by_word(name: str) -> str:
    """By a whole word, for a name that has no others to be told from."""
    words = words_of(name)
    if any(word.startswith(("corr", "norm")) for word in words):  # flat_corrected holds views
        return "view"
    for role, pattern in _ROLES.items():
        if any(re.fullmatch(f"({pattern})", re.sub(f"{_ENDING}$", "", word)) for word in words):
            return role
    return "view"


def roles_of_folders(names: Sequence[str]) -> list[str]:
    """Beside a folder that is named for its role alone, white_spruce or ref_recon hold no flats."""
    plain = {role_by_word(name) for name in names if is_only_a_role(name)}
    return [
        "view" if role in plain and not is_only_a_role(name) else role
        for name, role in zip(names, map(role_by_word, names), strict=True)
    ]


def time_of(name: str, views: str = "") -> float | None:
    """The share of the scan that was over. Words that the `views` have too are the sample's."""
    words = collections.Counter(words_of(name)) - collections.Counter(words_of(views))
    found = [time for known, time in _TIMES.items() if words.keys() & set(known.split("|"))]
    return found[0] if len(found) == 1 else None


def is_only_a_role(name: str) -> bool:
    """Such as flats, Dark_Before or flat_field_2."""
    others = [w for w in words_of(name) if role_by_word(w) == "view" and time_of(w) is None]
    return role_by_word(name) != "view" and set(others) <= {"field", "fields", "current", "images"}


def says_projections(name: str) -> bool:
    return any(
        re.fullmatch(r"tomo|proj(ection)?s?|radio(graph)?s?|views", w) for w in words_of(name)
    )
