"""What the checks of a run have found. The manifest keeps it for as long as it keeps the results."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

EVERY_RESULT = "*"


@dataclass
class Findings:
    """What running the user's functions has shown about them."""

    warnings: dict[str, dict[str, str]] = field(default_factory=dict)
    """Sentences that cast doubt on a method's results, by method and topic."""
    unrepeatable: dict[str, list[str]] = field(default_factory=dict)
    """By method, the results that differ between two calls on one stream."""
    random_setup: bool = False

    def warn(self, methods: Iterable[str], topic: str, sentence: str) -> None:
        for method in methods:
            self.warnings.setdefault(method, {}).setdefault(topic, sentence)

    def exempt(self, methods: Iterable[str], results: Collection[str]) -> None:
        for method in methods if results else ():
            self.unrepeatable[method] = sorted({*self.unrepeatable.get(method, ()), *results})

    def include(self, other: "Findings", methods: Collection[str] | None = None) -> bool:
        """Take in what was found about some methods, or about all, and return whether any of it is new."""
        before = (dict(self.warnings), dict(self.unrepeatable), self.random_setup)
        for method, sentences in other.warnings.items():
            if methods is None or method in methods:
                self.warnings[method] = sentences | self.warnings.get(method, {})
        for method, results in other.unrepeatable.items():
            if methods is None or method in methods:
                self.exempt([method], results)
        self.random_setup |= other.random_setup and (methods is None or bool(methods))
        return before != (self.warnings, self.unrepeatable, self.random_setup)
