"""Tells a labelled value from a message, such as "Segmentation fault: 11", in a file of one value.

A message ends in a code, which is a whole number. A value is seldom one, and so it is believed only
where its label says what it is.
"""

import re

_CODED = re.compile(r"([^=:]*+)([=:]) *+[+-]?\d{1,9}[ ,;]*+")
_OF_A_VALUE = re.compile(
    r"(?<![a-z])([fgjc]|fc|fx|fun\w*|obj\w*|cost\w*|loss|misfit|energy|chi\w*|value)(?![a-z])", re.I
)
_OF_A_FAILURE = re.compile(
    r"err|fail|fatal|abort|exit|stat|code|sig|stop|info|flag|warn|^rc$", re.I
)


def refuse_message(line: str, known: list[str]) -> None:
    """`known` has the labels of x0."""
    if not (match := _CODED.fullmatch(line)):
        return
    label = match[1].strip(" \t\"'")
    is_variable = match[2] == "=" and " " not in label
    is_value = (is_variable or _OF_A_VALUE.search(label)) and not _OF_A_FAILURE.search(label)
    if not (is_value or label.casefold() in map(str.casefold, known)):
        raise ValueError(
            f"it holds {line!r:.60}, which may be a message with a code. If that is the value, "
            "write it alone, or with a decimal point"
        )
