"""Parameter checks whose errors name the parameter, what is allowed and what was given."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from ecgfeat.errors import EcgfeatError


def suggestion(given: object, known: Iterable[object]) -> str:
    """A sentence naming the nearest of `known`, or nothing when none is near."""
    by_lower_case = {str(name).lower(): name for name in known}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def check_choice(name: str, value: object, allowed: Collection[Any]) -> None:
    if value not in list(allowed):
        options = ", ".join(map(repr, allowed))
        raise EcgfeatError(f"{name} must be one of {options}; got {value!r}.{suggestion(value, allowed)}")


def check_flag(name: str, value: object) -> None:
    check_choice(name, value, (True, False))


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    integer: bool = False,
    optional: bool = False,
) -> None:
    """Refuse anything but a finite number within the bounds, or None when `optional`."""
    if value is None and optional:
        return
    if (
        isinstance(value, Integral if integer else Real)
        and not isinstance(value, bool)
        and math.isfinite(number := float(value))
        and (above is None or number > above)
        and (at_least is None or number >= at_least)
        and (at_most is None or number <= at_most)
    ):
        return
    limits = {"above": above, "at least": at_least, "at most": at_most}
    bounds = " and".join(f" {word} {limit:g}" for word, limit in limits.items() if limit is not None)
    kind = "an integer" if integer else "a number"
    raise EcgfeatError(f"{name} must be {kind}{bounds}{', or None' if optional else ''}; got {value!r}.")
