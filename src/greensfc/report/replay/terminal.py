"""The scores of replays, for the terminal."""

from collections.abc import Sequence

from ...studies.replay.results import Replay


def optional_columns(runs: Sequence[Replay]) -> dict[str, list[str]]:
    """By heading, a cell for each run: money, carbon and the time protected, where some run could count them."""
    columns = {
        ("Cost", ",.2f"): [run.cost for run in runs],
        ("CO2, kg", ",.2f"): [run.carbon_kg for run in runs],
        ("Protected", ".2%"): [run.protected_share for run in runs],
    }
    return {
        heading: ["unknown" if value is None else format(value, form) for value in values]
        for (heading, form), values in columns.items()
        if any(value is not None for value in values)
    }


def score_table(runs: Sequence[Replay]) -> str:
    first, optional = runs[0].summary(), optional_columns(runs)
    headings = "".join(f" {heading:>10}" for heading in optional)
    cells = ["".join(f" {column[row]:>10}" for column in optional.values()) for row in range(len(runs))]
    lines = [
        f"Scored {first['scored_steps']:,} of {first['steps']:,} steps: "
        f"{first['scored_hours']:,.4g} h from {first['score_from']}",
        f"{'Policy':<10}{'Energy':>15}{headings}{'Unserved':>11}{'Route changes':>15}{'Power cycles':>14}{'Stops':>8}",
    ]
    lines += [
        f"{run.policy:<10}{run.energy_kwh:>11,.2f} kWh{figures}{run.unserved_share:>11.4%}"
        f"{run.route_changes:>15,}{run.power_cycles:>14,}{run.server_stops:>8,}"
        for run, figures in zip(runs, cells, strict=True)
    ]
    return "\n".join(lines) + "\n"
