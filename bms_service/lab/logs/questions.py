"""Gathers all that a log leaves open into one message, with the flags that would likely settle it."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

from bms_service.errors import InputError
from bms_service.lab.logs.options import LogOptions

Result = TypeVar("Result")


class AmbiguityError(InputError):
    """`guess` holds the likeliest answer, as fields of `LogOptions`."""

    def __init__(self, message: str, **guess: Any) -> None:
        super().__init__(message)
        self.guess = guess


class FlagsNeededError(InputError):
    def __init__(self, causes: Sequence[str], flags: Sequence[str], guessed: Any = None) -> None:
        self.causes, self.flags = list(causes), list(flags)
        self.guessed = guessed
        """What the guesses gave, so that a caller can add what else it lacks. None if they led nowhere."""
        super().__init__(self.ending_with([]))

    def ending_with(self, command: Sequence[str]) -> str:
        """The message, whose last words are the command with the flags added."""
        where = self.causes[0].partition(": ")[0] + ": "
        causes = [self.causes[0], *(cause.removeprefix(where) for cause in self.causes[1:])]
        words = [*_without_settings(command, self.flags), *self.flags]
        return f"{'. Also, '.join(causes)}. Check this guess, then run: {shlex.join(words)}"


def _without_settings(command: Sequence[str], flags: Sequence[str]) -> list[str]:
    """The command, less each `--set` whose key the flags set anew."""
    keys = {value.partition("=")[0] for flag, value in pairwise(flags) if flag == "--set"}
    kept: list[str] = []
    for word in command:
        kept += word.split("=", 1) if word.startswith("--set=") else [word]
        if kept[-2:-1] == ["--set"] and kept[-1].partition("=")[0].strip() in keys:
            del kept[-2:]
    return kept


def _flags(guesses: dict[str, Any]) -> list[str]:
    flags = []
    for name, guess in guesses.items():
        for value in guess if isinstance(guess, tuple) else [guess]:
            flags += ["--" + name.replace("_", "-").replace("columns", "column"), value]
    return flags


def asking_once(attempt: Callable[[LogOptions], Result], options: LogOptions) -> Result:
    """Goes on past each question with its guess, to find the next. A guess is never used unseen."""
    causes: list[str] = []
    guesses: dict[str, Any] = {}
    while True:
        tried = replace(options, **guesses)
        try:
            result = attempt(tried)
        except InputError as error:
            guess = error.guess if isinstance(error, AmbiguityError) else {}
            new = {name: value for name, value in guess.items() if value and not getattr(tried, name)}
            if not new and not causes:
                raise
            causes.append(str(error))
            if not new:
                raise FlagsNeededError(causes, _flags(guesses)) from None
            guesses |= new
        else:
            if causes:
                raise FlagsNeededError(causes, _flags(guesses), result)
            return result
