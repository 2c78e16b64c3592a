"""Hides what a library prints or raises about odd files. It may quote a patient's name."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError


@contextmanager
def quietly(logger_name: str) -> Iterator[None]:
    """Drop all warnings, and the records of one logger."""
    logger = logging.getLogger(logger_name)

    def drop(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeFilter(drop)


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    """Drop all warnings, and turn a library's error into an `InputError` with this message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(message) from error
