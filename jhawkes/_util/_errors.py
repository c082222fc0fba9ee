"""What jhawkes raises and warns."""

import sys
import warnings
from collections.abc import Collection
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """An argument cannot be used. The message names the argument, its value and the remedy.

    It is a `ValueError`. Under `jit` or `vmap` values cannot be seen, so results carry flags such
    as `converged` and `truncated` instead.

    Examples:
        >>> import jhawkes as jh
        >>> try:
        ...     jh.Exponential(jump=1.0, decay=-2.0)
        ... except jh.InputError as error:
        ...     print(error)
        decay: got -2.0. It must be finite and above 0.
    """


class TiesWarning(UserWarning):
    """More than 1% of the events share their time with an earlier one.

    They do not excite each other. If they come of rounding, give `Events` its `resolution`. If the
    times are exact, give a rule as `ties`.

    Examples:
        >>> import warnings, jhawkes as jh
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     events = jh.Events([1, 1, 2], end=5)
        >>> caught[0].category.__name__
        'TiesWarning'
    """


class DataWarning(UserWarning):
    """Something in the data, or in how they were read, may make a result mislead.

    The message names the cause and the remedy. The example makes such warnings stop a script.

    Examples:
        >>> import warnings, pandas as pd, jhawkes as jh
        >>> with warnings.catch_warnings(action="error", category=jh.DataWarning):
        ...     table = pd.DataFrame({"time": ["1.0", "oops", "3.0"]})
        ...     try:
        ...         jh.read_events(table, drop_unreadable=True)
        ...     except jh.DataWarning:
        ...         print("A row was left out.")
        A row was left out.
    """


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached a maximum, or the chains of a posterior did not converge.

    The result is still returned, and its `status` gives the reason.

    Examples:
        >>> import warnings, jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jh.fit(events, max_steps=1)
        >>> caught[0].category.__name__, fit.converged
        ('ConvergenceWarning', False)
    """


class TruncationWarning(UserWarning):
    """A forecast's futures were cut short at `max_events` under `jit`, so its figures are too low.

    Raise `max_events`.

    Examples:
        >>> import warnings, jax, jhawkes as jh
        >>> @jax.jit
        ... def ahead(key):
        ...     events = jh.Events([1.0], end=2.0)
        ...     return jh.forecast(key, jh.Poisson(2.0), events, until=7.0, paths=99, max_events=8)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     counts = ahead(jax.random.key(0)).counts
        >>> caught[0].category.__name__, int(counts.max())
        ('TruncationWarning', 8)
    """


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
