"""What jhawkes raises and warns."""

import sys
import warnings
from collections.abc import Collection
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """An argument cannot be used. The message names it, its value and the remedy."""


class TiesWarning(UserWarning):
    """More than 1% of the events share their time with an earlier one."""


class DataWarning(UserWarning):
    """Something in the data, or in how they were read, may make a result mislead."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached a maximum."""


class TruncationWarning(UserWarning):
    """Paths in a study were cut at `max_events`."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__", "").startswith("equinox")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name}: {value!r} is not known. Choose from {listed}.")


def whole_number(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as an int. Floats such as 1e6 count as whole."""
    try:
        number = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or isinstance(value, bool) or number != value or number < minimum:
        raise InputError(f"{name}: got {value!r}. Give a plain whole number of at least {minimum}.")
    if maximum is not None and number > maximum:
        raise InputError(f"{name}: got {number:,}, and the limit is {maximum:,}. Lower it.")
    return int(number)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"level: got {level}. Give a probability, such as 0.95.")


def type_number(type: int | str, n_types: int, labels: tuple[str, ...] | None) -> int:
    """The number of a type that is given by its number or its label."""
    number = labels.index(type) if labels and isinstance(type, str) and type in labels else type
    if number not in range(n_types):
        raise InputError(f"type: got {type!r}. Give one of {labels or list(range(n_types))}.")
    return int(number)
