"""How old are the copies? Their mean age, and the repeat landscape (`method=robust`)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dinucfit.core.report.formatting import (
    clock_rate,
    counted,
    fixed,
    listed,
    percent,
    significant,
)
from dinucfit.core.report.landscapes import (
    age_layers,
    age_span,
    draw_by_age,
    draw_by_kimura,
    kimura_layers,
    last_bin_drawn,
    shown_layers,
    totals,
    year_unit,
)
from dinucfit.core.report.parts import Download, Fold, Plot, Section
from dinucfit.core.report.style import short
from dinucfit.core.report.tables import Cell, Row, Table
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.document import Result
from dinucfit.core.result.landscape import KIMURA_BIN_WIDTH, Burst, Landscape


def section(result: Result) -> Section | None:
    landscape, clock = result.landscape, result.options.clock
    if landscape is None:
        return None
    mean_age, table = _mean_age(result), landscape_table(result)
    whose = (
        f"copies of {result.input.family}"
        if result.options.all_families and result.input.family
        else "copies"
    )
    answer = [f"The {whose} have a mean age of {mean_age}."] if mean_age else []
    if answer and (clock := result.options.clock):
        answer.append(f"The years assume {clock_rate(clock)}.")
    downloads = [
        Download(
            "copies.tsv",
            "Every copy, with its divergence and age",
            is_stored=True,
            link="Every copy as TSV",
        ),
        Download(
            "landscape.tsv",
            "Bases by age",
            partial(landscape_tsv, landscape, clock),
            link="The landscape as TSV",
        ),
    ]
    if landscape.layers:
        title = "Both landscapes, a row for each bin and layer"
        downloads.append(Download("landscape-layers.tsv", title, partial(layers_tsv, result)))
    return Section(
        id="ages",
        title="Ages of the copies",
        label="Ages",
        answer=[*answer, landscape_sentence(result), *_set_apart(landscape)],
        key_phrases=[mean_age] if mean_age else [],
        parts=[
            _age_plot(result) if table else None,
            Fold("The landscape as a table", table) if table else None,
            _kimura_plot(result),
        ],
        downloads=downloads,
        methods=_methods(result, landscape),
    )


def _methods(result: Result, landscape: Landscape) -> list[str]:
    clock = result.options.clock
    years = f", and converted to years at {clock_rate(clock)}" if clock else ""
    model = "the fitted model" if landscape.layers is None else "the rates of its family"
    methods = [
        f"Each copy's age was estimated under {model}, in substitutions per site outside "
        f"CpG{years}."
    ]
    if landscape.layers:
        methods.append("The repeat landscape sums the copies' posterior distributions of age.")
    if landscape.library_sources:
        methods.append("Records from which the library had evidently been cut were not dated.")
    return methods


def _mean_age(result: Result) -> str | None:
    """Return the mean age with its unit, and in years too where a clock is set."""
    if not (result.robust and (age := result.robust.mean_age)):
        return None
    text = f"{significant(age)} substitutions per site"
    if unit := year_unit(result):
        text += f", or {significant(age / unit.age)} {unit.name}"
    return text


def landscape_sentence(result: Result) -> str:
    """Return the landscape's bursts, or else where most of its bases lie."""
    landscape = result.landscape
    assert landscape
    heights = totals(landscape)
    if not any(heights):
        return "No copy could be dated: all are too short or too changed."
    whose = " in all families" if result.options.all_families else ""
    subject = f"The landscape of {counted(sum(heights), 'base')}{whose}"
    if landscape.bursts:
        bursts = [_burst_words(result, burst, k == 0) for k, burst in enumerate(landscape.bursts)]
        if len(bursts) == 1:
            return f"{subject} shows one clear burst, {bursts[0]}."
        named = f"{'; '.join(bursts[:-1])}; and {bursts[-1]}"
        return f"{subject} shows {len(bursts)} clear bursts: {named}."
    first, last = np.searchsorted(np.cumsum(heights), np.multiply([0.1, 0.9], sum(heights)))
    # An earlier release did not look for bursts.
    verdict = "has" if landscape.bursts is None else "shows no clear burst. It has"
    ages = _ages(result, int(first), int(last) + 1, with_unit=True)
    return f"{subject} {verdict} four fifths of its bases at ages of {ages}."


def _burst_words(result: Result, burst: Burst, is_first: bool) -> str:
    """Return a burst's ages, its share of the bases, and the layer that has most of these."""
    landscape = result.landscape
    assert landscape
    first, end = (round(age / landscape.bin_width) for age in (burst.age_from, burst.age_to))
    facts = [f"{percent(burst.bases / sum(totals(landscape)), 0)} of the bases"]
    if len(layers := age_layers(landscape)) > 1:
        facts += [
            f"mostly {short(name, 40)}"
            for name, bases in layers.items()
            if sum(bases[first:end]) > burst.bases / 2
        ]
    ages = _ages(result, first, end, with_unit=is_first)
    return f"at {'an age of ' * is_first}{ages} ({', '.join(facts)})"


def _ages(result: Result, first: int, end: int, *, with_unit: bool) -> str:
    """Return the ages of the bins from `first` up to `end`, in years too where a clock is set."""
    assert result.landscape
    width = result.landscape.bin_width
    text = age_span(first, end, width) + " substitutions per site" * with_unit
    if unit := year_unit(result):
        text += f", or {age_span(first, end, width / unit.age)} {unit.name}"
    return text


def _set_apart(landscape: Landscape) -> list[str]:
    """Return the sentence on the bases that have no age, if there are any."""
    parts = []
    if landscape.undated_bases and landscape.bases:
        parts.append(
            f"{counted(landscape.undated_bases, 'base')} in copies too short or too changed to date"
        )
    if sources := landscape.library_sources:
        parts.append(
            f"{sources.bases:,} bases in {counted(sources.records, 'record')} identical to the "
            "library, which was evidently cut from the genome there"
        )
    return [f"Set apart are {listed(parts)}."] if parts else []


def landscape_table(result: Result) -> Table | None:
    landscape = result.landscape
    if landscape is None or not any(heights := totals(landscape)):
        return None
    layers, unit = shown_layers(landscape, age_layers(landscape)), year_unit(result)
    width, tail = landscape.bin_width, last_bin_drawn(landscape) + 1
    rows = []
    # The bins beyond the figure share a row.
    for first, end in [*((k, k + 1) for k in range(tail)), (tail, len(heights))]:
        years = [age_span(first, end, width / unit.age)] if unit else []
        texts = [*years, *(fixed(sum(bases[first:end])) for bases in layers.values())]
        if any(heights[first:end]):
            rows.append(Row(age_span(first, end, width), [Cell(text) for text in texts]))
    return Table(
        id="landscape",
        title="Bases by the age of their copy",
        corner="Substitutions per site",
        columns=[*([unit.name.capitalize()] if unit else []), *layers],
        blocks=[rows],
        style="long",
        terminal_rows=0,
    )


def landscape_tsv(landscape: Landscape, clock: float | None) -> str:
    """Return a row for each bin of age, with a column of bases for each class."""
    scales = {"age": 1.0, "years": clock} if clock else {"age": 1.0}
    header = [f"{name}_{end}" for name in scales for end in ("from", "to")]
    rows: list[Sequence[Value]] = [[*header, *landscape.bases]]
    for index, bases in enumerate(zip(*landscape.bases.values(), strict=True)):
        ends = (k * landscape.bin_width / by for by in scales.values() for k in (index, index + 1))
        rows.append([*(float(f"{end:.10g}") for end in ends), *bases])
    return format_tsv(rows)


def layers_tsv(result: Result) -> str:
    """Return both landscapes in long form: a row for each bin and layer that has bases."""
    landscape, genome = result.landscape, result.input.genome
    assert landscape
    by_kimura = [*kimura_layers(landscape).items()]
    if landscape.library_sources:
        by_kimura.append(("library_sources", [landscape.library_sources.kimura_bases]))
    whole = "genome" if genome and genome.is_whole else "named_sequences"
    rows: list[Sequence[Value]] = [
        ["measure", "from", "to", "layer", "bases", "percent", "percent_of"]
    ]
    for measure, width, layers in (
        ("age", landscape.bin_width, [*age_layers(landscape).items()]),
        ("kimura_cpg", KIMURA_BIN_WIDTH, by_kimura),
    ):
        for name, counts in layers:
            for k in np.flatnonzero(counts).tolist():
                ends = round(k * width, 8), round((k + 1) * width, 8)
                share = (100 * counts[k] / genome.bases, whole) if genome else (None, None)
                rows.append([measure, *ends, name, counts[k], *share])
    return format_tsv(rows)


def _genome_sentence(result: Result) -> str:
    """Return what a per cent refers to, after a blank, or nothing if no size is known."""
    if not (genome := result.input.genome):
        return ""
    if genome.is_whole:
        return f" The genome has {genome.bases:,} bases, with its runs of N."
    return (
        f" Per cents are of the {genome.bases:,} bases of the "
        f"{counted(genome.sequences, 'sequence')} that the records name, with any runs of N. "
        "A sequence without a repeat is missing from that size, so the genome may be larger."
    )


def _age_plot(result: Result) -> Plot:
    assert result.landscape
    spread = (
        "Each copy is spread over the ages that it may have, so a burst looks somewhat wider than "
        "it was."
    )
    if result.landscape.layers is None:
        spread = (
            "An earlier release put each copy at its mean age, which gives every family a peak of "
            "its own. Run the analysis again for the distribution of ages."
        )
    caption = (
        "Bases by the age of their copy, in substitutions per site outside CpG. Where records "
        f"overlap, a base counts once, for the best scoring. {spread}{_genome_sentence(result)}"
    )
    alt = f"Histogram of bases by age. {landscape_sentence(result)}"
    return Plot("landscape", "Repeat landscape", caption, alt, draw_by_age, 3.4, has_spots=True)


def _kimura_plot(result: Result) -> Plot | None:
    assert result.landscape
    if not (layers := kimura_layers(result.landscape)):
        return None
    caption = (
        "The same copies by the rules of RepeatMasker's landscape, to compare with published ones: "
        "aligned bases by their record's Kimura distance from the library's sequence, with a "
        "transition in a CpG counted as a tenth. That distance is no age: it includes the "
        "library's own changes, and falls behind where some changes are much faster than others."
        f"{_genome_sentence(result)}"
    )
    peak = int(np.sum([*layers.values()], axis=0).argmax())
    alt = f"Histogram of bases by Kimura distance. It is highest from {peak} to {peak + 1}%."
    title = "Repeat landscape by Kimura distance"
    return Plot("landscape-kimura", title, caption, alt, draw_by_kimura, 3.4, has_spots=True)
