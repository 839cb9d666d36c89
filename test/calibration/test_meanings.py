import re

import pytest
import yaml

from reach_monitor import load_problem
from reach_monitor.calibration.meanings import meaning
from reach_monitor.calibration.models import recognize
from reach_monitor.calibration.rewriting import write_changed
from reach_monitor.problem.document import read_document
from reach_monitor.problem.templates import DATA, template_values
from support.problems import template


def recognized(kind):
    return recognize(read_document(DATA / f"{kind}.yaml")[0])


@pytest.mark.parametrize("kind", ["diff_drive", "ackermann", "holonomic"])
def test_every_name_that_calibration_may_add_has_a_meaning(kind):
    family = recognized(kind).family
    written = template_values(kind)
    names = {*family.constants, *family.optional, *family.disturbances(family.optional)}
    added = names - {*written["constants"], *written["disturbances"]}
    assert added
    assert [name for name in added if not meaning(name)] == []


def wheel_changes():
    values = template_values("diff_drive")["constants"] | {"wheel_acceleration": 2}
    equations = recognized("diff_drive").changes(frozenset(["wheel_acceleration"]), values)
    strains = {("disturbances", f"{name}_strain"): [-0.1, 0.1] for name in ("speed", "turn")}
    return equations | strains | {("constants", "wheel_acceleration"): 2}


def test_added_entries_are_explained_and_other_comments_stay(tmp_path):
    write_changed(DATA / "diff_drive.yaml", tmp_path / "new.yaml", wheel_changes(), "")
    text = (tmp_path / "new.yaml").read_text()
    assert re.search(r"wheel_acceleration: 2 +# m/s\^2", text)
    assert re.search(r"turn_strain: \[-0.1, 0.1\] +# the limited", text)
    comments = re.findall("#.*", (DATA / "diff_drive.yaml").read_text())
    assert [comment for comment in comments if comment not in text] == []


def test_section_on_one_line_stays_readable(tmp_path):
    path = template("diff_drive", tmp_path)
    document = yaml.safe_load(path.read_text())
    path.write_text(yaml.safe_dump(document, default_flow_style=None, sort_keys=False))
    write_changed(path, tmp_path / "new.yaml", wheel_changes(), "")
    assert "turn_strain" in load_problem(tmp_path / "new.yaml").disturbances
