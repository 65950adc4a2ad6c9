"""Option values that Typer has no type for."""

from ..model.errors import InputError


def share(text: str, flag: str) -> float:
    """A share written as 0.02 or as 2%."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a share; write it like 0.02 or 2%") from None
