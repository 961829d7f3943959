"""Account for the arrays of a deck that nothing reads.

A deck may hold arrays with names of the user's own, so a misspelt name is no error of syntax. It
shows only once the whole case is known: no key asks for that array, and no edit draws on it.
"""

import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from dualporosity.errors import InputError
from dualporosity.formats.eclipse import keywords as known
from dualporosity.formats.eclipse.deck import Deck, to_ignore

#: The least similarity of a misspelling, on difflib's scale. One slip in four letters reaches it.
_SIMILARITY = 0.75


def check_unused(deck: Deck, requested: Iterable[str]) -> None:
    """Refuse an edit of a misspelt array, and warn of other unknown arrays that have no effect.

    Call it after the last `read_property`. `requested` has the names, in capitals, of all arrays
    that are taken from the same file, also through another `Deck`.
    """
    wanted = deck.taken | set(requested)
    effective = set(known.IMPLICIT)
    if (wanted | deck.arrays.sources) & set(known.PERMEABILITIES):
        effective.update(known.PERMEABILITIES)

    unread = []
    for name in deck.arrays.unused():
        if name in wanted or name in known.KNOWN or known.IRRELEVANT.fullmatch(name):
            continue
        origin = deck.arrays.origins[name]
        meant = _resembled(name, effective)
        if meant and origin.edit and name not in deck.arrays.sources:
            raise InputError(
                f"{origin.place}: {origin.edit} sets {name}, which is not a keyword that is read, "
                f"and which the case does not ask for. Did you mean {meant}? {to_ignore(name)}"
            )
        if meant or origin.section not in known.LATER_SECTIONS:
            unread.append(name)
    if unread:
        _warn(deck, unread)


def _resembled(name: str, keywords: Collection[str]) -> str | None:
    """Return the one of `keywords` that `name` may be a misspelling of, or None."""
    ordered = sorted(keywords)
    shuffled = [keyword for keyword in ordered if sorted(keyword) == sorted(name)]
    extended = [keyword for keyword in ordered if len(keyword) > 2 and name.startswith(keyword)]
    close = get_close_matches(name, ordered, cutoff=_SIMILARITY)
    return next(iter(shuffled + extended + close), None)


def _warn(deck: Deck, names: list[str]) -> None:
    first, *others = names
    also = f" The same holds for {', '.join(others)}." if others else ""
    warnings.warn(
        f"{deck.arrays.places[first]}: {first} is not a keyword that is read, and nothing uses it "
        f"after this line, so it has no effect.{also} Check the spelling, or ask for an array "
        f"with keyword. {to_ignore(*names)}",
        stacklevel=3,
    )
