"""The usual shifts stay until the callers who are left at closing time have been answered."""

import openpyxl
import pytest

from qgraph.cli import main


def roster(folder, opens, closes, minutes, *options):
    """A call a minute, of 270 s, and nobody hangs up."""
    starts = range(60 * opens, 60 * closes, minutes)
    rows = [f"{start // 60 % 24:02}:{start % 60:02},{minutes}" for start in starts]
    (folder / "calls.csv").write_text("\n".join(["Interval,Calls", *rows]))
    files = [str(folder / "calls.csv"), "-o", str(folder / "out.xlsx")]
    return main(["roster", *files, "--service-time", "270 s", *options])


@pytest.mark.parametrize(
    ("opens", "closes", "minutes"), [(8, 17, 60), (8, 17, 15), (9, 12, 30), (15, 23, 60)]
)
def test_patient_callers_get_a_plan(tmp_path, opens, closes, minutes):
    assert roster(tmp_path, opens, closes, minutes) == 0
    header, *cells = openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[-1].values
    rows = [dict(zip(header, row, strict=True)) for row in cells]
    assert sum(row["Calls"] for row in rows) == 60 * (closes - opens)
    assert all(row["Scheduled"] >= row["Agents needed"] for row in rows)
    assert all(row["Service level"] >= 0.8 for row in rows if row["Calls"])
    # By Erlang C, at a load of 4.5 six agents answer 62% within 20 s, and seven 82%.
    assert max(row["Agents needed"] for row in rows) == 7


def test_shifts_that_are_given_are_not_stretched(tmp_path, capsys):
    assert roster(tmp_path, 8, 17, 60, "--shifts", "08:00-16:00") == 1
    assert "No shift covers 16:00" in capsys.readouterr().err
