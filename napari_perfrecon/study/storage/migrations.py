"""Brings the documents of older study files up to date. They keep their meaning."""

from typing import Any

_AIF_ORIGINS_1 = {"automatic search": "search", "ROI": "roi", "chosen by hand": "clicks"}


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A study's document in the present version."""
    aif = document["study"].get("aif")
    if document["version"] < 2 and aif and aif["type"] == "AifVoxels":
        aif["origin"] = _AIF_ORIGINS_1[aif["origin"]]
    return document
