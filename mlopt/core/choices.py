"""Options, each declared once: in a TypedDict that checkers read, and that gives the defaults, checks and flags."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, get_args, get_origin, get_type_hints

from mlopt.core.errors import positive, unknown_name

Strategy = Literal["fm", "mf", "mr", "af"]
Cycle = Literal["v", "w", "free"]


class Option(NamedTuple):
    """The annotation of a keyword."""

    default: Any = None
    help: str = ""  # without it, the option has no flag of its own
    metavar: str = ""
    flag: str = ""  # if it differs from the keyword
    kind: Any = None  # the keyword's type without None; filled in


class Choices:
    """The checked values of a subclass's `keywords`, as attributes. None stands for the default."""

    table: ClassVar[dict[str, Option]]
    words: ClassVar[dict[str, tuple[str, ...]]]  # of the options that choose among some

    def __init_subclass__(cls, keywords: type) -> None:
        cls.table = {}
        for name, hint in get_type_hints(keywords, include_extras=True).items():
            kind, option = get_args(hint)
            cls.table[name] = option._replace(kind=get_args(kind)[0] if type(None) in get_args(kind) else kind)
        literals = {name: one.kind for name, one in cls.table.items() if get_origin(one.kind) is Literal}
        cls.words = {name: get_args(literal) for name, literal in literals.items()}

    def __init__(self, **given: Any) -> None:
        vars(self).update({name: option.default for name, option in self.table.items()})
        for name, value in given.items():
            if name not in self.table:
                raise unknown_name("option", name, self.table)
            if value is not None:
                vars(self)[name] = self._checked(name, value)
        self._check_combination()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def replace(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def is_default(self, name: str) -> bool:
        return getattr(self, name) == self.table[name].default

    def _checked(self, name: str, value: Any) -> Any:
        """Numbers must be positive."""
        if name in self.words and value not in self.words[name]:
            raise unknown_name(name, value, self.words[name])
        kind = self.table[name].kind
        return positive(name, value, whole=kind is int) if kind in (int, float) else value
