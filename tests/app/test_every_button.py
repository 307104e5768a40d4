"""Every button and link of a result or a question leads to what it says, two steps deep."""

import json
from dataclasses import replace
from urllib.parse import urljoin

import numpy as np
import pytest

from dinucfit.app.option_form import as_text
from tests.alignment_files import Copy, as_axt, as_repeatmasker, mutated, random_row
from tests.app.html_page import parse
from tests.input_kinds import KINDS, VARIANTS, Kind, texts
from tests.running_service import running_service, until

pytestmark = pytest.mark.slow
CHEAP = {"bootstrap": 0, "max_processes": 1, "min_sites": 1000}
STEPS = 2
# The search for motifs is slow, so only from these is it combined with the other buttons.
MOTIFS_COMBINED = ("repeatmasker", "trio", "group_counts")
TREE = "(((one,two),four),three);"
UNROOTED = "((one,two),four,three);"
STARTS = {
    **KINDS,
    "tree_file": Kind("rows.maf four.nwk"),
}
# These differ from one of the above in the first step only.
VARIED_STARTS = {
    **{name: VARIANTS[name] for name in ("pair", "two_files", "two_counts", "copies_alone")},
    "regions": Kind("repeats.align some.bed"),
    "both_strands_axt": Kind("turned.axt"),
    "genome_axt": Kind("genome.axt"),
    "unchanged_family": Kind("unchanged.align"),
}
# Inputs that lack something, with the heading of the question that they must get.
QUESTIONS = {
    "no_roles": (Kind("rows.maf"), "Choose the role of each species"),
    "no_library": (Kind("genome.out genome.fa"), "Where is the library?"),
    "no_reference": (Kind("calls.vcf"), "Where is the genome?"),
    "no_window": (Kind("repeats.align map.bedgraph"), "How large are the windows?"),
    "no_root": (Kind("rows.maf", {"tree": UNROOTED}), "Which species is the outgroup?"),
    "no_branch": (Kind("rows.maf four.nwk", {"window": "2kb"}), "Which lineage is to be measured?"),
    "misspelt_family": (Kind("repeats.align", {"family": "Smal"}), "Which family?"),
    "misspelt_tree": (Kind("rows.maf", {"tree": TREE.replace("one", "won")}), "What is the tree?"),
    "idle_option": (Kind("family.fa", {"best_hits": True}), "Go on without “Best hits only”?"),
    "idle_file": (Kind("plain.counts some.bed"), "Go on without “Keep regions”?"),
    "two_beds": (Kind("repeats.align some.bed other.bed"), "Which file holds the regions?"),
}  # fmt: skip
# What the visitor types, picks or uploads where a form asks.
TYPED = {"tree": TREE, "clock": "2e-9", "window": "2kb"}
PICKED = {"daughter": "one", "sister": "two", "outgroup": "three", "ancestor": "consensus"}
UPLOADED = {"library": "library.fa", "reference": "called.fa", "covariate": "map.bedgraph"}
# The part of the result that each option asks for.
ANSWERS = {
    "by": "groups",
    "window": "groups",
    "all_families": "family_fits",
    "covariate": "covariate",
    "method": "robust",
    "sister": "trio",
    "tree": "branches",
    "branch_rates": "branches",
    "motifs": "motif_reach",
}


def further_texts():
    rng = np.random.default_rng(1)

    def copy_of(row, number, **place):
        daughter = mutated(rng, row, 0.15, "ACGT")
        return Copy(row, daughter, locus=1 + 10**5 * number, minus=number % 2 == 1, **place)

    master, other = random_row(rng, 300), random_row(rng, 300)
    copies = [copy_of(master, n, family="Fam#SINE/Alu") for n in range(30)]
    unchanged = [Copy(other, other, "Same#LINE/L1", locus=10**5 + 400 * n) for n in range(5)]
    blocks = [
        copy_of(random_row(rng, 1500), n, family="one", start=1 + 2000 * n) for n in range(16)
    ]
    return {
        "four.nwk": "(three,(four,(two,one)));",
        "map.bedgraph": texts()["map.bedgraph"].replace("\n", ".5\n"),
        "other.bed": texts()["some.bed"].replace("2500", "3000"),
        "turned.axt": as_axt([replace(each, family="Fam") for each in copies]),
        "genome.axt": as_axt(blocks),
        "unchanged.align": as_repeatmasker(copies + unchanged),
    }


class Visitor:
    """Presses what pages offer. It runs no job twice, and draws no figure of one name twice."""

    def __init__(self, service, inputs):
        self.service, self.http, self.inputs = service, service.http, inputs
        self.further = further_texts()
        self.combines_motifs = False
        self.explored, self.followed, self.ran = {}, set(), {}

    def file(self, name):
        text = self.further.get(name)
        return (name, text.encode() if text else self.inputs.path(name).read_bytes())

    def start(self, kind):
        # Of species, no warning with a button needs a neighbor process.
        cheap = CHEAP | ({"max_processes": 0} if kind.files.startswith(("rows", "tr")) else {})
        options = {name: as_text(value) for name, value in (cheap | kind.options).items()}
        files = [("file", self.file(name)) for name in kind.files.split()]
        return self.arrive(self.http.post("/", data=options, files=files))

    def arrive(self, response):
        """The job that a form has started, once it is done. An equal job stands in for it."""
        assert response.status_code == 303, parse(response.text).by_id("problem").words
        job = self.service.get({"id": response.headers["location"].split("/")[2][:32]})
        key = json.dumps([job["options"], [file["name"] for file in job["files"]]])
        if key in self.ran:
            self.http.post(f"{job['links']['self']}/cancel")
        else:
            self.ran[key] = until(lambda: (j := self.service.get(job))["done"] and j, pause=0.06)
        return self.ran[key]

    def page(self, job):
        return parse(self.http.get(job["links"]["page"]).raise_for_status().text)

    def explore(self, job, steps):
        """Returns what went wrong, from this job's page on."""
        if self.explored.get(job["id"], -1) >= steps:
            return []
        self.explored[job["id"]] = steps
        page = self.page(job)
        faults = self.follow_links(job, page)
        # A question is no answer yet, so its buttons are pressed even at the last step.
        is_question = job["status"] != "succeeded"
        for button in self.buttons(page) if steps or is_question else ():
            is_costly = "motifs" in button.words and not self.combines_motifs
            if is_costly and steps < STEPS:
                continue
            try:
                further = self.press(page, button, job)
                found = self.explore(further, 0 if is_costly else steps - (not is_question))
            except AssertionError as error:
                found = [str(error).partition("\nassert")[0]]
            faults += [f"[{button.words}] {fault}" for fault in found]
        return faults

    def buttons(self, page):
        for button in page.all("button"):
            form = self.form_of(page, button)
            if not form or button["type"] == "button" or form["id"] == "delete":
                continue
            # Sent as it stands, the form of all options changes nothing.
            if form["id"] != "rerun" or any(
                each["id"] == "question" for each in button.ancestors()
            ):
                yield button

    def form_of(self, page, button):
        if button["form"]:
            return page.by_id(button["form"])
        return next((each for each in button.ancestors() if each.tag == "form"), None)

    def fill(self, form, job):
        """The fields and the files that a visitor gives to what the form asks."""
        values, files = form.values(), []
        asking = form.by_id("question") or form
        for control in asking.all("input", "select", "textarea"):
            name = control["name"]
            if control.tag == "select":
                choices = [each["value"] for each in control.all("option") if each["value"]]
                free = [each for each in choices if each not in values.values()]
                if asking is not form or control.has("required"):
                    values[name] = (
                        PICKED[name] if PICKED.get(name) in choices else (free or choices)[-1]
                    )
            elif control["type"] == "file" and not values.get(name):
                files.append((name, self.file(UPLOADED[name])))
            elif control["type"] != "hidden" and name in TYPED:
                values[name] = TYPED[name]
        if form["id"] == "tree-roles":
            values["outgroup"] = ""
        return values, files

    def press(self, page, button, job):
        form = self.form_of(page, button)
        values, files = self.fill(form, job)
        if button["name"]:
            values[button["name"]] = button["value"]
        if "example" in values:
            values |= CHEAP
        further = self.arrive(self.http.post(form["action"], data=values, files=files or None))
        # Here every copy of Small lies under a better one of Big, which only counting can show.
        if further["options"]["best_hits"] and further["options"]["family"] == "Small":
            assert "no record of Small is left" in further["error"]["message"]
            assert further["error"]["option"] == "family"
            return further
        assert further["status"] == "succeeded", further["error"]["message"]
        if form["id"] in ("rerun", "without"):
            return further
        result = self.service.result(further)
        if not (form["id"] or "").endswith("-roles"):  # These start with the present roles.
            assert further["id"] != job["id"], "It changed nothing"
        for name, value in (values | {name: file[0] for name, file in files}).items():
            if value in ("", "false") or name in ("first", "example", "clock", *CHEAP):
                continue
            assert as_text(result["options"].get(name)) == value, f"{name} is not {value}"
            if name in ANSWERS:
                assert result.get(ANSWERS[name]), f"The result has no {ANSWERS[name]}"
        if result.get("groups") and values.keys() & {"by", "window"}:
            assert len(result["groups"]) > 1, "There is only one group"
        if "clock" in values:
            assert "years" in self.page(further).by_id("summary").words
        for code in filter(None, (each["data-code"] for each in button.ancestors())):
            assert code not in [each["code"] for each in result["warnings"]], (
                f"{code} is still there"
            )
        return further

    def follow_links(self, job, page):
        ids = [each["id"] for each in page.all() if each["id"]]
        faults = [f"Two elements have the id {each}" for each in set(ids) if ids.count(each) > 1]
        for target in {each["href"] or each["src"] for each in page.all("a", "img")}:
            path, _, anchor = urljoin(job["links"]["page"], target).partition("#")
            if path == job["links"]["page"] or not path.startswith("/"):
                faults += [f"Nothing has the id {anchor}"] * bool(anchor and anchor not in ids)
                continue
            if "/downloads/" in path and path not in job["links"].values():
                faults.append(f"The job has no {path}")
            name = path.rpartition("/")[2]
            is_drawn = name.endswith((".svg", ".pdf", ".png", ".zip", ".html"))
            if (key := (name if is_drawn else path, anchor)) not in self.followed:
                self.followed.add(key)
                response = self.http.get(path)
                if not response.is_success or (anchor and f'id="{anchor}"' not in response.text):
                    faults.append(f"{target} answers {response.status_code}")
        return faults


@pytest.fixture(scope="module")
def visitor(tmp_path_factory, inputs):
    room = {"max_submissions_per_hour": 10**5}
    with running_service(tmp_path_factory.mktemp("buttons"), **room) as service:
        yield Visitor(service, inputs)


@pytest.mark.parametrize("name", STARTS | VARIED_STARTS)
def test_from_a_result(visitor, name, monkeypatch):
    monkeypatch.setattr(visitor, "combines_motifs", name in MOTIFS_COMBINED)
    job = visitor.start((STARTS | VARIED_STARTS)[name])
    assert job["status"] == "succeeded", job["error"]
    faults = visitor.explore(job, STEPS if name in STARTS else 1)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", QUESTIONS)
def test_from_a_question(visitor, name):
    kind, heading = QUESTIONS[name]
    job = visitor.start(kind)
    page = visitor.page(job)
    assert next(page.all("h1")).words == heading
    assert page.by_id("problem")["class"] == "notice"
    faults = visitor.explore(job, STEPS - 1)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("name", "offered", "withheld"),
    [
        ("robust_counts", "Date the copies", "cannot run on these counts"),
        ("counts", "cannot run on these counts", "Date the copies"),
        ("regions", "Compare the regions", "Compare the files"),
        ("genome_axt", "Map the rates", "Date the copies"),
        ("both_strands_axt", "Date the copies", "Map the rates"),
        ("tree", "on the branch to", "Date the copies"),
    ],
)
def test_the_next_steps_are_those_that_the_input_allows(visitor, name, offered, withheld):
    steps = visitor.page(visitor.start((STARTS | VARIED_STARTS)[name])).by_id("next").words
    assert (offered in steps, withheld in steps) == (True, False)


def test_a_map_of_one_window_leads_to_smaller_ones(visitor):
    job = visitor.start(Kind("pair.fa", {"window": "100kb"}))
    page = visitor.page(job)
    (button,) = (each for each in visitor.buttons(page) if "smaller windows" in each.words)
    assert len(visitor.service.result(visitor.press(page, button, job))["groups"]) == 3
