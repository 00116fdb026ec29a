"""What a guard watches, so that its failure can be put into words."""

from typing import Literal, NamedTuple

from .graph import Node


class Subject(NamedTuple):
    """A formula of the user's, and the rule that it must keep."""

    what: str  # "The rate of the flow 'infection'"
    rule: str  # "finite and not negative"
    formula: Node
    moment: Literal["start", "step", "event", "report"]


NOT_NEGATIVE = "finite and not negative"
