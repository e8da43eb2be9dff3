"""A disk with no room gives a WriteError, and leaves the old file whole."""

import subprocess
import sys

import pytest
from networks import tandem

import qgraph as qg

# The limit on a file's size stands in for the disk. It holds for a whole process.
WITH_NO_ROOM = """
import resource, sys
import matplotlib.figure, qgraph as qg
from qgraph.cli import main

G = qg.read("model.toml")
solution = qg.solve(G)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
for name in sys.argv[2:]:
    try:
        if name.startswith("roster"):
            print(main(["roster", "calls.csv", "--service-time", "1 min", "-o", name]), name)
        elif name.startswith("picture"):
            qg.draw(G, name)
        else:
            qg.write(solution if name.startswith("result") else G, name)
    except qg.WriteError as error:
        print(error)
"""
NAMES = [f"network.{end}" for end in ("toml", "json", "graphml", "dot", "csv", "xlsx")]
NAMES += [f"result.{end}" for end in ("json", "csv", "xlsx")]
NAMES += [f"picture.{end}" for end in ("svg", "png", "pdf", "html", "dot")]


@pytest.fixture
def folder(tmp_path):
    qg.write(tandem([2] * 80), tmp_path / "model.toml")
    (tmp_path / "calls.csv").write_text("Interval,Calls\n08:00,5\n09:00,5\n")
    return tmp_path


@pytest.mark.parametrize("room", [0, 100])
def test_every_writer_says_which_file_it_cannot_write(folder, room):
    names = [*NAMES, "roster.xlsx"]
    for name in names:
        (folder / name).write_text("old")
    before = set(folder.iterdir())
    command = [sys.executable, "-Bc", WITH_NO_ROOM, str(room), *names]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    *errors, status = done.stdout.splitlines()
    assert [line.partition(":")[0] for line in errors] == [f"Cannot write {n}" for n in NAMES]
    assert status == "2 roster.xlsx"
    assert done.stderr.startswith("qgraph: Cannot write roster.xlsx")
    assert "Traceback" not in done.stderr
    assert set(folder.iterdir()) == before
    assert {(folder / name).read_text() for name in names} == {"old"}


def test_the_shell_says_so_when_its_output_has_no_room(folder):
    script = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))\n"
    script += "from qgraph.cli import main; raise SystemExit(main(['check', 'model.toml']))"
    with (folder / "out.txt").open("w") as out:
        done = subprocess.run(
            [sys.executable, "-Bc", script], cwd=folder, stdout=out, stderr=subprocess.PIPE
        )
    assert done.returncode == 2
    assert done.stderr == b"qgraph: Cannot write the output: File too large.\n"
