"""The manual's links lead somewhere, and its commands run and print what it says."""

import gzip
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import dinucfit
from dinucfit.cli import main
from tests.running_service import PROGRAM, environment, running_service

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
NUMBER = re.compile(r"\d+\.\d+")


def prose(text):
    return CODE.sub("", text)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page.read_text()), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    targets = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page.read_text()))
    return [(page.parent / path if path else page, anchor) for path, anchor in targets]


def sections(name):
    return dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / name).read_text(), re.M | re.S))


def run(text, folder, url=""):
    """Runs the text's shell blocks as one script, then its Python blocks. Returns the output."""
    blocks = CODE.findall(text.replace("http://127.0.0.1:8000", url).replace(".venv/bin/", ""))
    program = f'dinucfit() {{ {shlex.join(PROGRAM)} "$@"; }}'
    output = ""
    for language, command, start in (
        ("sh", ["bash", "-e", "-c"], program),
        ("python", [sys.executable, "-c"], ""),
    ):
        script = "\n".join([start, *(code for kind, code in blocks if kind == language)])
        done = subprocess.run(
            [*command, script], cwd=folder, env=environment(), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        output += done.stdout
    return output


@pytest.fixture
def folder(tmp_path):
    """Stands for a clone, with small files under the names that the recipes give the reader's."""
    (tmp_path / "static").symlink_to(ROOT / "static")
    family = gzip.decompress((ROOT / "static/examples/simulated_family.align.gz").read_bytes())

    def on_chromosome(match):
        start, end = (int(match[1]) * 10_000 + int(match[group]) for group in (2, 4))
        return f"chr1 {start}{match[3]}{end}"

    text = re.sub(r"copy(\d+) +(\d+)( [ACGT]+ | )(\d+)", on_chromosome, family.decode())
    text = text.replace("ancestor", "AluSx")
    for name in ("genome.fa.align", "autosomes.align"):
        (tmp_path / name).write_text(text)
    (tmp_path / "chrX.align").write_text(text.replace("chr1", "chrX"))
    (tmp_path / "exons.bed").write_text("chr1\t0\t500000\texon\n")
    rates = (f"chr1\t{n * 10**6}\t{(n + 1) * 10**6}\t{n % 3}\n" for n in range(7))
    (tmp_path / "recombination.bedgraph").write_text("".join(rates))
    tree = "(((human:1,chimp:1):1,gorilla:2):1,orangutan:3);"
    (tmp_path / "apes.nwk").write_text(tree)
    apes = ["--tree", tree, "--scale", "0.2", "--length", "1e4", "-o", str(tmp_path / "apes.maf")]
    assert main(["simulate", *apes]) == 0
    return tmp_path


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("manual")) as service:
        yield service.url


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}


def test_the_readme_examples_run(folder):
    text = PAGES[0].read_text().replace("python3 scripts/", "# ")
    output = run(text, folder)
    rate = json.loads((folder / "result.json").read_text())["models"][-1]["rates"][-1]
    assert f"CpG→CpA/TpG {rate['estimate']} {rate['sd']}" in output


@pytest.mark.slow
def test_the_rest_examples_run(folder, url):
    output = run((ROOT / "docs/api.md").read_text(), folder, url)
    rate = json.loads((folder / "result.json").read_text())["models"][1]["rates"][-1]
    assert f"CpG→CpA/TpG {rate['estimate']}" in output


@pytest.mark.slow
@pytest.mark.parametrize("title", sections("docs/recipes.md"))
def test_a_recipe_runs_and_gives_the_numbers_and_files_that_it_names(title, folder, url):
    text = sections("docs/recipes.md")[title]
    example, _, own = text.partition("**On your data**")
    output = run(example, folder, url)
    assert output
    results = prose(example.partition("\n```")[1] + example.partition("\n```")[2])
    assert set(NUMBER.findall(results)) <= set(NUMBER.findall(output))
    if own:
        named = re.findall(r"`([\w-]+\.\w+)`", results)
        assert set(named) <= {path.name for path in folder.glob("*/*")}
        assert run(own, folder)


@pytest.mark.slow
def test_the_stated_commands_make_the_simulated_examples(tmp_path):
    run(sections("docs/simulation.md")["The examples"], tmp_path)
    for example in (ROOT / "static/examples").glob("simulated_*"):
        read = gzip.decompress if example.suffix == ".gz" else bytes
        if "counts" in example.name:  # Its comments may gain kinds.
            made = dinucfit.analyze(tmp_path / example.name, bootstrap=0)
            assert made["groups"] == dinucfit.analyze(example, bootstrap=0)["groups"]
        else:
            assert read((tmp_path / example.name).read_bytes()) == read(example.read_bytes())
