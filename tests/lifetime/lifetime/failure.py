"""The ways in which the program under test can fail a history."""


class Failure(Exception):
    """`kind` is one word. A history is shrunk only to one that fails with the same kind."""

    def __init__(self, kind: str, message: str, excess_bytes: int = 0) -> None:
        super().__init__(kind, message, excess_bytes)
        self.kind, self.message, self.excess_bytes = kind, message, excess_bytes

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"
