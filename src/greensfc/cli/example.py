"""greensfc example"""

from .streams import result


def example() -> None:
    """Print a problem to start from: Abilene, as commented YAML."""
    from importlib.resources import files

    result(files("greensfc.examples").joinpath("abilene.yaml").read_text(encoding="utf-8"))
