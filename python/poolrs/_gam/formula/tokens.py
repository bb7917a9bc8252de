"""A formula's text as a stream of tokens."""

import re
from typing import NoReturn

from ..._base.errors import PoolrsError
from . import advice

_TOKEN = re.compile(
    r"""\s*(`[^`]*`|"[^"]*"|'[^']*'|\d+(?:\.\d*)?[eE][-+]\d+|[\w.]+|%in%|\*\*|\|\||[<>=!]=|\S)"""
)
_NAME = re.compile(r"`[^`]*`|(?=[\w.]+$)[\d.]*[^\W\d][\w.]*")


class Tokens:
    """The tokens, and a place among them."""

    def __init__(self, text: str) -> None:
        self.text, self._matches, self._at = text, list(_TOKEN.finditer(text.rstrip())), 0

    def peek(self, ahead: int = 0) -> str:
        """Return a token without taking it. Past the end it is empty."""
        at = self._at + ahead
        return self._matches[at][1] if at < len(self._matches) else ""

    def take(self) -> str:
        """Take the next token."""
        token = self.peek()
        self._at += 1
        return token

    def accept(self, *tokens: str) -> bool:
        """Take these tokens, if they come next."""
        found = all(self.peek(ahead) == token for ahead, token in enumerate(tokens))
        self._at += found * len(tokens)
        return found

    def expect(self, token: str, what: str, fix: str | None = None) -> None:
        """Take a token that must come next."""
        if not self.accept(token):
            self.fail(what, fix)

    def close(self) -> None:
        """Take a closing bracket."""
        self.expect(")", "a closing bracket")

    @property
    def is_at_name(self) -> bool:
        """Whether a name comes next."""
        return bool(_NAME.fullmatch(self.peek()))

    @property
    def function(self) -> str:
        """The name of the function whose call comes next, if one does."""
        return self.peek() if self.is_at_name and self.peek(1) == "(" else ""

    def has(self, token: str) -> bool:
        """Whether a token is still to come."""
        return any(match[1] == token for match in self._matches[self._at :])

    def has_bar(self) -> bool:
        """Whether the brackets that were just opened hold a bar, as a random effect's do."""
        depth = 0
        for match in self._matches[self._at :]:
            depth += (match[1] == "(") - (match[1] == ")")
            if depth < 0 or (depth == 0 and match[1] in ("|", "||")):
                return depth == 0
        return False

    def fail(self, expected: str, fix: str | None = None) -> NoReturn:
        """Refuse the next token."""
        found = "ends"
        if token := self.peek():
            found = f"has {token!r:.40} at character {self._matches[self._at].start(1) + 1}"
        fix = fix or advice.for_token(token, self.peek(1))
        raise PoolrsError(
            f"The formula {self.text!r:.200} {found}, where it needs {expected}. {fix}"
        )
