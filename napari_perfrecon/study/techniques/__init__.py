"""DSC and DCE, as two objects with one interface."""

from ...series import Kind
from .base import Technique
from .dce import Dce
from .dsc import Dsc

TECHNIQUES: dict[Kind, type[Technique]] = {"dsc": Dsc, "dce": Dce}
