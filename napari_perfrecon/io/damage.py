"""Silences what a reading library prints about odd files. It may quote a patient's name."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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
