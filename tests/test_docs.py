"""The examples in the README, the manual and the gallery run, and print what they say."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import qgraph as qg
from qgraph.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def blocks(page, *languages):
    return re.findall(rf"(?ms)^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"))


def write_the_files_of(page):
    for block in blocks(page, "toml", "text"):
        if named := re.match(r"# (\S+\.\w+)\n", block):
            Path(named[1]).write_text(block[named.end() :], "utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_the_python_examples_print_what_they_show(page):
    write_the_files_of(page)
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, "", 0
    )
    result = doctest.DocTestRunner(verbose=False).run(test)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_the_shell_examples_print_what_they_show(page, capsys):
    write_the_files_of(page)
    session, printed = "".join(blocks(page, "console")), ""
    for line in re.findall(r"(?m)^\$ qgraph (.*)", session):
        status, out = main(shlex.split(line)), capsys.readouterr().out
        assert status == out.startswith("error")
        printed += f"$ qgraph {line}\n{out}"
    assert printed == session


@pytest.mark.parametrize("script", sorted(ROOT.glob("gallery/*.py")), ids=lambda p: p.name)
def test_a_gallery_script_draws_its_picture_and_gives_the_answer_in_the_index(script, capsys):
    question = runpy.run_path(str(script), run_name="__main__")["__doc__"]
    index = " ".join((ROOT / "gallery/README.md").read_text("utf-8").split())
    picture = script.with_suffix(".png").name
    assert f"{question} {capsys.readouterr().out.strip()} " in index
    assert Path(picture).exists()
    assert f"(pictures/{picture})" in index
    assert (ROOT / "gallery/pictures" / picture).exists()


def test_the_shipped_template_is_the_one_that_the_shell_writes():
    main(["template", "template.csv"])
    assert Path("template.csv").read_text() == (ROOT / "gallery/models/template.csv").read_text()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^\.\. (?:auto\w+|data):: (\w+)", (ROOT / "docs/api.rst").read_text())
    assert sorted(listed) == sorted(qg.__all__)


def test_each_finding_is_shown_under_its_own_heading():
    sections = (ROOT / "docs/findings.md").read_text("utf-8").split("\n## ")[1:]
    assert len(sections) == 32
    for section in sections:
        assert re.search(rf"(?m)^(error|warning|note) +{section.split()[0]} ", section)


def test_each_gallery_model_has_its_script():
    scripts = " ".join(path.read_text("utf-8") for path in ROOT.glob("gallery/*.py"))
    assert all(f'"{path.name}"' in scripts for path in ROOT.glob("gallery/models/*.toml"))
