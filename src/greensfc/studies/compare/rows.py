"""What lets pandas take a list of records as a table."""

from collections.abc import ItemsView, KeysView, Mapping, ValuesView
from typing import Any


@Mapping.register
class Row:
    """A model's fields as a mapping, in which pandas finds names for its columns.

    It is registered and not derived, since iterating over a model must go on giving (name, value) pairs.
    It has no length, or NumPy would unpack each row into those.
    """

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __contains__(self, item: object) -> bool:
        return item in vars(self) if isinstance(item, str) else item in list(self.items())

    def keys(self) -> KeysView[str]:
        return vars(self).keys()

    def values(self) -> ValuesView[Any]:
        return vars(self).values()

    def items(self) -> ItemsView[str, Any]:
        return vars(self).items()

    def get(self, name: str, default: Any = None) -> Any:
        return vars(self).get(name, default)
