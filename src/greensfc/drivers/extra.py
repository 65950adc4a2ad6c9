"""The libraries that only real switches and servers need."""

from importlib.util import find_spec

from ..model.errors import InputError


def require_hardware() -> None:
    """Call this before importing a driver that needs them."""
    if missing := [name for name in ("os-ken", "sushy") if find_spec(name.replace("-", "_")) is None]:
        raise InputError(
            f"real switches and servers need {' and '.join(missing)}; "
            "install the extra: pip install 'greensfc[hardware]'"
        )
