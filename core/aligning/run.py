"""Aligns the copies, some at a time, into an .align file that is then counted like any other."""

import os
import pickle
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from isal import igzip

from dinucfit.core.aligning.aligner import Aligner
from dinucfit.core.aligning.copies import Account, copies_in_fasta, copies_in_genome
from dinucfit.core.aligning.fragments import Copy, fragments, record
from dinucfit.core.aligning.inputs import CopiesFile, Unaligned, open_unaligned
from dinucfit.core.aligning.master import build_consensus
from dinucfit.core.counts import Counts
from dinucfit.core.errors import InputError
from dinucfit.core.formats.library import Labels, Title
from dinucfit.core.formats.reading import Reading
from dinucfit.core.io import streams
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map, on_all_cores
from dinucfit.core.planning import Plan
from dinucfit.core.progress import Progress, portion
from dinucfit.core.records.consensus import derived_notice
from dinucfit.core.records.stacks import CONSENSUS
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import ALIGNMENTS, BUILT_CONSENSUS, Genome
from dinucfit.core.sources import ReadLimits, Source

_STAGE = "Aligning"
# The bases of the copies in one item of the map, and between two reports of progress.
_ITEM_BASES, _STEP_BASES = 300_000, 100_000
_SAMPLED_COPIES, _SAMPLED_BASES = 2000, 2_000_000
# The shares of the copies that must align: not to be refused, and not to be warned of.
_FEWEST_ALIGNED, _USUALLY_ALIGNED = 0.25, 0.9
# Above this divergence a rate can be off by 5%; see docs/unaligned.md.
_BIASED = 0.25
_SUFFIXES = re.compile(r"(?i)(\.(fa|fas|fasta|fna|txt|gz|bz2|xz|zst))+$")


class _Alignments:
    """A gzip file for each file of copies. End to end they are the download, and they last as long
    as the counts that offer it."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="dinucfit-")
        self.paths: dict[int, Path] = {}
        weakref.finalize(self, _remove, self._folder, os.getpid())

    def add(self, number: int, text: bytes) -> None:
        with self.paths.setdefault(number, Path(self._folder, str(number))).open("ab") as file:
            file.write(text)

    def __iter__(self) -> Iterator[bytes]:
        for _, path in sorted(self.paths.items()):
            with path.open("rb") as file:
                yield from streams.chunks_of(file)


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Aligned:
    """What to count in place of the unaligned files."""

    readings: list[Reading]
    _account: Account
    _kept: _Alignments
    _reading: str
    _built: bytes
    _genome: Genome | None

    def describe(self, counts: Counts, plan: Plan) -> Counts:
        """Return the counts of the .align file as those of the files that were given."""
        read, account = counts.input, self._account
        read.files = [file.describe(str(file.role)) for file in plan.data]
        read.files[0].reading = self._reading
        read.records = (read.records or 0) + account.copies.total()
        read.genome = self._genome if plan.options.method == "robust" else None
        read.columns += account.bases.total()
        for reason, bases in account.bases.items():
            setattr(read.dropped, reason, getattr(read.dropped, reason) + bases)
        return replace(
            counts,
            warnings=account.warnings + counts.warnings + _bias(counts, plan.options),
            made={ALIGNMENTS: self._kept, BUILT_CONSENSUS: [self._built]},
        )


def align(plan: Plan, limits: ReadLimits, progress: Progress, spread: Map) -> Aligned:
    """Align the plan's copies to its library, or to a consensus that is built from them."""
    meter, account = Meter(limits, lambda _: progress("Reading", 0)), Account()
    kept, built, size = _Alignments(), b"", None
    with ExitStack() as stack:
        unaligned = open_unaligned(plan, meter, stack)
        if unaligned.library:
            library, own = unaligned.library.sequences, []
        else:
            library, built = _consensus_of_each_file(unaligned, account, portion(progress, 0, 0.5))
            own = list(library)
        copies = copies_in_fasta(unaligned, own)
        if unaligned.genome:
            copies = copies_in_genome(plan, unaligned.genome, meter, account)
            lengths = unaligned.genome.lengths
            size = Genome(bases=sum(lengths), sequences=len(lengths), is_whole=True)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dinucfit-")))
        items = _write_items(copies, library, folder, progress)
        (folder / "library").write_bytes(pickle.dumps((library, account.classes)))
        rest = portion(progress, 0.5 * bool(built), 1)
        outcomes = stack.enter_context(closing(on_all_cores(spread)(_align_item, items, rest)))
        aligned = 0
        for texts, number, of_item in outcomes:
            for origin, text in texts.items():
                kept.add(origin, text)
            aligned += number
            account.copies.update(of_item.copies)
            account.bases.update(of_item.bases)
    reading = _judge(plan, unaligned, library, aligned, account)
    readings = [
        Reading(Source(path, plan.data[number].name), ("repeatmasker",))
        for number, path in sorted(kept.paths.items())
    ]
    return Aligned(readings, account, kept, reading, built, size)


def _consensus_of_each_file(
    unaligned: Unaligned, account: Account, progress: Progress
) -> tuple[dict[str, bytes], bytes]:
    """Return a consensus for each file of copies, by label, and those that were built as FASTA.

    Of several files, each is a family and is named after the file.
    """
    files, built, restored, used = unaligned.copies, {}, 0, 0
    library: dict[str, bytes] = {}
    for number, fasta in enumerate(files):
        title = fasta.consensus[0] if fasta.consensus else Title(CONSENSUS)
        if len(files) > 1:
            title = title._replace(name=_family_name(fasta.file.name, library))
        if fasta.consensus:
            library[title.label] = fasta.consensus[1]
            continue
        sample = _sample(fasta)
        report = portion(progress, number / len(files), (number + 1) / len(files))
        if not (derived := build_consensus(sample, report)):
            raise _too_few_alike(fasta, files)
        library[title.label] = built[title.label] = derived.letters
        restored, used = restored + derived.restored_cpgs, used + len(sample)
    if built:
        subject = listed([each.file.name for each in files if not each.consensus])
        advice = (
            "Changes that subfamilies share pass for ancestral, and the strand is that of most "
            f"copies. Check {BUILT_CONSENSUS} among the downloads, or add a known consensus as a "
            "file."
        )
        account.warnings.append(derived_notice(subject, used, restored, advice, len(built)))
    return library, b"".join(b">%b\n%b\n" % (name.encode(), built[name]) for name in built)


def _family_name(file: str, taken: Iterable[str]) -> str:
    """Return the file's name without its folders and suffixes, as a word that is not yet taken."""
    stem = _SUFFIXES.sub("", file.split("/")[-1])
    name = first = re.sub(r"[^\w.-]", "_", stem, flags=re.ASCII)[:100] or CONSENSUS
    names, number = {label.partition("#")[0] for label in taken}, 1
    while name in names:
        name = f"{first}-{(number := number + 1)}"
    return name


def _sample(fasta: CopiesFile) -> list[bytes]:
    bases = int(fasta.spool.lengths.sum())
    step = max(len(fasta.rows) // _SAMPLED_COPIES, bases // _SAMPLED_BASES, 1)
    return [fasta.letters(row) for row in fasta.rows[::step]]


def _too_few_alike(fasta: CopiesFile, files: list[CopiesFile]) -> InputError:
    """Beside other files, one whose sequences are unrelated may be their library."""
    message = "The sequences are not aligned, and too few are alike to build a consensus. "
    if len(files) == 1:
        message += "Give copies of one family, or add their consensus or library as a file."
        return InputError(message, code="unaligned", file=fasta.file.name, option="library")
    return InputError(
        f"{message}Name the consensus sequences in library, or give each file one family's copies.",
        code="unclear_role",
        file=fasta.file.name,
        choices=[each.file.name for each in files],
        option="library",
    )


def _write_items(
    copies: Iterator[tuple[Labels, Copy]],
    library: dict[str, bytes],
    folder: Path,
    progress: Progress,
) -> list[Path]:
    """On disk, where the service's other workers find them, and no upload can."""
    # Each item reads and indexes the library anew.
    room = max(_ITEM_BASES, sum(map(len, library.values())) // 4)
    items: list[Path] = []
    for held in _in_batches(copies, room):
        progress("Reading", 0)
        items.append(folder / str(len(items)))
        items[-1].write_bytes(pickle.dumps(held))
    return items


def _in_batches(
    copies: Iterator[tuple[Labels, Copy]], room: int
) -> Iterator[list[tuple[Labels, Copy]]]:
    held, bases = [], 0
    for each in copies:
        held.append(each)
        if (bases := bases + len(each[1].letters) + 20) >= room:
            yield held
            held, bases = [], 0
    if held:
        yield held


def _align_item(item: Path, progress: Progress) -> tuple[dict[int, bytes], int, Account]:
    """The records of each file in gzip, how many copies they are of, and what did not align."""
    library, classes = pickle.loads(item.with_name("library").read_bytes())
    held = pickle.loads(item.read_bytes())
    texts: dict[int, list[bytes]] = {}
    done, account = 0, Account()
    for chosen, own in groupby(held, key=lambda each: each[0]):
        labels = chosen or tuple(library)
        sequences = [library[label] for label in labels]
        aligner = Aligner(sequences)
        for batch in _in_batches(own, _STEP_BASES):
            progress(_STAGE, done / len(held))
            copies = [copy for _, copy in batch]
            left = [len(copy.letters) for copy in copies]
            hits = fragments(aligner, sequences, [copy.letters for copy in copies])
            for hit in hits:
                label, length = labels[hit.consensus], len(sequences[hit.consensus])
                label += f"#{classes[label]}" if label in classes else ""
                text, bases = record(hit, copies[hit.copy], label, length)
                texts.setdefault(copies[hit.copy].file, []).append(text)
                left[hit.copy] -= bases
            account.bases["unaligned"] += sum(left)
            account.copies["unaligned"] += len(copies) - len({hit.copy for hit in hits})
            done += len(copies)
    packed = {file: igzip.compress(b"".join(own), mtime=0) for file, own in texts.items()}
    return packed, done - account.copies["unaligned"], account


def _judge(
    plan: Plan, unaligned: Unaligned, library: dict[str, bytes], aligned: int, account: Account
) -> str:
    """Refuse, or warn, if too few copies have aligned. Gives the account in words."""
    failed = account.copies["unaligned"]
    to = f"the best of {len(library):,} consensus sequences"
    if unaligned.genome and account.unnamed < aligned + failed:
        unnamed = f", or for {account.unnamed:,} without a family's name to {to}"
        to = "the consensus that the table names" + unnamed * bool(account.unnamed)
    elif len(unaligned.copies) > 1 and not unaligned.library:
        to = "the consensus of their own file"
    elif len(library) == 1:
        is_given = unaligned.library or unaligned.copies[0].consensus
        to = next(iter(library)) if is_given else "a consensus that was built from them"
    found = f"{aligned:,} of {aligned + failed:,} copies align to {to}"
    if unaligned.genome and aligned < _FEWEST_ALIGNED * (aligned + failed):
        if 2 * account.unnamed > aligned + failed and not account.misfit:
            raise InputError(
                f"Only {found}. Its lines name no family of {plan.options.library}. Check that it "
                "lists repeats, and that the library and the assembly are the ones it was made "
                "with.",
                code="wrong_reference",
                file=plan.data[0].name,
            )
        theirs, ours = account.misfit or ("It places repeats", "others stand there")
        theirs, ours = f"Only {found}. {theirs}", f"{ours}, or the library is another"
        raise unaligned.genome.misfit(theirs, ours, plan.data[0].name)
    if not aligned:
        message = f"Only {found}. Check that the library is theirs, and that not all are simple."
        raise InputError(message, code="no_alignments")
    if aligned < _USUALLY_ALIGNED * (aligned + failed):
        cause = "of another family" if unaligned.copies else "placed on another assembly"
        message = (
            f"Only {found}. The others are too short, too old or {cause}. If they are the older "
            "ones, the rates come out too low."
        )
        if account.misfit:
            message += " In the table {}, and in the genome {}.".format(*account.misfit)
        account.warnings.append(Notice(code="copies_not_aligned", message=message))
    left_out = {
        "simple_repeat": "simple repeats",
        "no_consensus": "without a consensus in the library",
        "no_sequence": "on sequences that the genome lacks",
    }
    others = [
        f"{account.copies[k]:,} {words}" for k, words in left_out.items() if account.copies[k]
    ]
    return f"Aligned by dinucfit: {found}" + f". Left out before: {', '.join(others)}" * bool(
        others
    )


def _bias(counts: Counts, options: Options) -> list[Notice]:
    """Unless one was asked for, any large family counts, since a counts file offers them all."""
    old = [
        each.name
        for each in counts.input.families
        if (each.divergence or 0) > _BIASED
        and (
            each.name == counts.input.family
            or (each.sites >= options.min_sites and (options.all_families or not options.family))
        )
    ]
    message = (
        f"The copies of {listed(old)} differ from their consensus at over {_BIASED:.0%} of the "
        "sites, where alignment hides changes. In simulations at 35%, single-base rates come out "
        "up to 9% too low and the CpG rate 15 to 19% too high; with a built consensus, far more."
    )
    return [Notice(code="alignment_bias", message=message)] if old else []
