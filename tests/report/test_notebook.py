import io
import json
from datetime import timedelta
from types import SimpleNamespace
from xml.etree import ElementTree

import pandas as pd
import pytest
from samples import edited, plan_data, problem_data
from support.deployment import deployment_data, deployment_plan_data
from support.protected import protected_plan_data, square_data
from support.replaying import START, series_of, tiny

import greensfc
from greensfc import Plan, Problem


def test_a_table_holds_values_and_not_their_text():
    tables = greensfc.tables(Problem(**problem_data()), Plan(**plan_data()))
    routes = pd.DataFrame(tables["routes"]).set_index("flow")
    assert list(tables) == ["routes", "servers", "links"]
    assert routes.rate_mbps.to_dict() == {"web": 40, "loop": 10}
    assert routes.reason.isna().all()
    assert pd.DataFrame(tables["servers"]).power_w.sum() == 165
    with pytest.raises(greensfc.InputError):
        greensfc.tables(Problem(**problem_data()), Plan(**edited(plan_data(), {"summary.power_w": 1})))


@pytest.mark.parametrize(
    ("problem", "plan"), [(deployment_data, deployment_plan_data), (square_data, protected_plan_data)]
)
def test_tables_equal_their_files(problem, plan, tmp_path):
    problem, plan = Problem(**problem()), Plan(**plan())
    greensfc.write_tables(problem, plan, tmp_path)
    tables = greensfc.tables(problem, plan)
    assert set(tables) == {file.stem for file in tmp_path.iterdir()}
    for name, rows in tables.items():
        written = pd.read_csv(io.StringIO(pd.DataFrame(json.loads(json.dumps(rows))).to_csv(index=False)))
        pd.testing.assert_frame_equal(written, pd.read_csv(tmp_path / f"{name}.csv"))


def test_the_steps_of_a_replay_have_times_and_add_up_to_its_energy():
    run = greensfc.replay(tiny(), series_of([10, 20, 30]), "always-on", score_from="+1h")
    steps = pd.DataFrame(run.rows()).set_index("time")
    assert list(steps.index) == [START + timedelta(hours=hour) for hour in range(3)]
    assert (str(steps.index.tz), list(steps.traffic_mbps)) == ("UTC", [10, 20, 30])
    assert steps[steps.scored].power_w.sum() / 1000 == pytest.approx(run.energy_kwh)


def test_a_plan_shows_itself_briefly_and_names_stay_text():
    name = "<script>x()</script>\x1b&"
    data = edited(plan_data(), {"settings.algorithm": name, "servers.0.server": name, "summary.rejected": 2000})
    plan = Plan(**data | {"routes": data["routes"] * 1000, "rejected": [{"flow": name, "reason": "no " * 999}] * 2000})
    shown, plain = ElementTree.fromstring(plan._repr_html_()), io.StringIO()
    plan._repr_pretty_(SimpleNamespace(text=plain.write), False)
    assert {element.tag for element in shown.iter()} == {"div", "b", "table", "tr", "th", "td"}
    for text in ("".join(shown.itertext()), plain.getvalue()):
        assert len(text) < 1500
        assert text.count(r"<script>x()</script>\x1b&") == 5
        assert all(part in text for part in ("2 of 2,002 admitted", "165 W", "1,997 more"))
