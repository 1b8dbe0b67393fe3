"""The manual's Python runs as printed, and its links lead somewhere."""

import re

import pytest
from launching import ROOT
from support import close, needs_gmsh

import dualtpd_snes

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def names_after(tmp_path, monkeypatch):
    """Runs a page's blocks in turn, in a folder that looks like the checkout."""
    for folder in "options", "meshes":
        (tmp_path / folder).symlink_to(ROOT / folder)
    (tmp_path / "build").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def run(page):
        names = {}
        for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            exec(block, names)
        return names

    return run


def test_the_readme(names_after, capsys):
    names_after("README.md")
    assert close(float(capsys.readouterr().out.strip("[] \n").split()[1]), -467.5, 2e-3)


def test_the_plugins_page(names_after):
    assert names_after("docs/python.md")["snes"].getConvergedReason() > 0


def test_the_page_of_models(names_after):
    names = names_after("docs/models.md")
    assert all(names[name].solve().converged for name in ("steeper", "insulated", "softer"))
    # No net flux leaves a circle.
    assert abs(names["B_r"].mean()) < 0.02 * abs(names["B_r"]).max()
    page = (ROOT / "docs/models.md").read_text()
    model, result = names["magnet"], names["result"]
    public = [*vars(model), *dir(result), *dir(names["cells"]), *vars(model.material)]
    assert not [n for n in public if n[0] != "_" and not re.search(rf"\b{n}\b", page)]


@needs_gmsh
@pytest.mark.slow
def test_the_pages_that_draw(names_after, tmp_path):
    assert close(names_after("docs/tutorial.md")["result"].force("armature")[1], -467.5, 2e-3)
    names_after("docs/pictures.md")
    assert {path.name for path in (tmp_path / "build").iterdir()} == {"gap.png", "motor.pdf"}


def test_every_public_name_is_documented():
    text = (ROOT / "docs/models.md").read_text() + (ROOT / "docs/python.md").read_text()
    assert not [name for name in dualtpd_snes.__all__ if name[0] != "_" and name not in text]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_to_pages_and_headings_and_the_readme_lists_each_page():
    for page in PAGES:
        for link in re.findall(r'\]\(([\w./#-]+)\)|src="(.*?)"', page.read_text()):
            path, _, anchor = "".join(link).partition("#")
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()]
