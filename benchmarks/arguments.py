"""The command line of the fault tables, whose words choose links and faults in any order."""

import re
import sys
from collections.abc import Collection, Mapping, Sequence


def choose(
    words: Sequence[str],
    links: Collection[str],
    faults: Collection[str],
    options: Mapping[str, str],
    usage: str,
) -> tuple[list[str], list[str]]:
    """Return the links and the faults that ``words`` name, or all of a kind if they name none of it.

    ``options`` maps the name of each other word that is allowed to a regular expression for it. Any word
    beyond these ends the program with ``usage``.
    """
    for word in words:
        if word not in (*links, *faults) and not any(re.fullmatch(form, word) for form in options.values()):
            sys.exit(f"{usage}\n{word!r} is not one of: {', '.join([*links, *faults, *options])}")
    return (
        [link for link in links if link in words] or list(links),
        [fault for fault in faults if fault in words] or list(faults),
    )
