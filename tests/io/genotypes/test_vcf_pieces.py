"""A VCF that is read in pieces, by chunkstat's own parser, gives what htslib gives record by record."""

import logging
import random
from collections import Counter

import numpy as np
import pytest

from chunkstat.errors import InputError
from chunkstat.files import pieces, size_limits
from chunkstat.files.location import Location
from chunkstat.io.genotypes import vcf, vcf_batches, vcf_pieces
from chunkstat.options.execution import Execution
from tests.support.genotype_files import make_study, write_records, write_vcf
from tests.support.vcf_spellings import bgzip, random_vcf, randomly_packed


class Reader:
    """`used` counts the batches that htslib parsed, by whether they were of a piece or of the whole file."""

    def __init__(self, folder, monkeypatch, caplog):
        self.folder, self.patch, self.caplog, self.used = folder, monkeypatch, caplog, Counter()
        caplog.set_level(logging.INFO, "chunkstat")
        for module, name in ((vcf, "file"), (vcf_pieces, "piece")):
            monkeypatch.setattr(module, "sites_of_records", self._counted(name))

    def _counted(self, name):
        return lambda *arguments: self.used.update([name]) or vcf_batches.sites_of_records(*arguments)

    def messages(self):
        return [each.getMessage() for each in self.caplog.records if "kernels" not in each.name]

    def outcome(self, field, ploidy):
        self.caplog.clear()
        self.used.clear()
        try:
            file = Location(self.folder / "x.vcf")
            found = vcf.load_vcf(file, self.folder, field, ploidy, Execution(threads=3), binary=False)
        except InputError as error:
            return {"error": str(error), "log": self.messages()}
        variants = found.variants()
        names = (variants.id, variants.chromosome, variants.effect_allele, variants.other_allele)
        rows = found.read(range(found.n_variants), range(found.n_samples))
        # The second highest value is looked for only where it matters, which is below one above 2.
        top = found.top_values and (found.top_values[0], max(found.top_values[1], 2))
        return {
            "kind": (found.format, found.kind, found.levels, found.ploidy, top),
            "rows": np.nan_to_num(rows, nan=-9).tolist(),
            "variants": ([each.to_pylist() for each in names], variants.position.tolist(), variants.unnamed),
            "quality": repr(variants.imputation_quality is None or variants.imputation_quality.tolist()),
            "samples": found.samples(),
            "counts": list(found.counts().items()),
            "log": self.messages(),
        }

    def compare(self, data, field=None, ploidy=None, piece_bytes=1000):
        """Returns what both ways give."""

        def refuse(*_):
            raise InputError

        (self.folder / "x.vcf").write_bytes(data)
        with self.patch.context() as patch:
            patch.setattr(vcf, "gather_pieces", refuse)
            expected = self.outcome(field, ploidy)
        self.patch.setattr(vcf_pieces, "PIECE_BYTES", piece_bytes)
        assert self.outcome(field, ploidy) == expected
        return expected


@pytest.fixture
def reader(tmp_path, monkeypatch, caplog):
    return Reader(tmp_path, monkeypatch, caplog)


def compare_random(reader, seed, n_odd):
    chance = random.Random(seed)
    text = random_vcf(chance, n_odd)
    field = chance.choice([None, *(name for name in ("GT", "DS", "HDS", "GP") if name.encode() in text)])
    data, ploidy = randomly_packed(chance, text), chance.choice([None, None, 1, 2])
    return reader.compare(data, field, ploidy, chance.choice([100, 2000, 1 << 20]))


def test_usual_spellings_agree_and_never_reach_htslib(reader):
    formats = Counter()
    for seed in range(200):
        if "error" not in (outcome := compare_random(reader, seed, 0)):
            assert not reader.used, seed
            formats[outcome["kind"][0]] += 1
    assert min(formats[f"VCF ({field})"] for field in ("GT", "DS", "HDS", "GP")) >= 3


def test_odd_and_malformed_records_agree(reader):
    ways = Counter()
    for seed in range(400):
        outcome = compare_random(reader, seed, 1 + seed % 2)
        ways["error" if "error" in outcome else min(reader.used, default="usual")] += 1
    assert min(ways["error"], ways["piece"], ways["usual"]) >= 30


@pytest.fixture
def text(tmp_path):
    return write_vcf(make_study(), tmp_path / "study.vcf").read_bytes()


def test_only_the_piece_with_an_odd_line_goes_to_htslib(reader, text):
    outcome = reader.compare(bgzip(text.replace(b"\t1207\t", b"\t1.207e+03\t"), 300))
    assert reader.used == {"piece": 1}
    assert outcome["variants"][1][12] == 1207


@pytest.mark.parametrize("cell", ["0/1:0.75", "1:0.75", "./.:.", "0/1", "0/1:-0.5"])
def test_dosages_of_biallelic_sites(cell, reader, tmp_path):
    records = [(1, at, ".", "A", "G", ".", ".", "R2=0.9", "GT:DS", cell, "1|1:1.9") for at in (1, 2)]
    outcome = reader.compare(write_records(tmp_path / "ds.vcf", ["a", "b"], records).read_bytes(), "DS")
    if expected := {"0/1:0.75": 0.75, "1:0.75": 1.5, "./.:.": -9, "0/1": 1}.get(cell):
        assert outcome["rows"] == [[expected, np.float32(1.9)]] * 2
        assert not reader.used
    else:
        assert "line 8: -0.5 is not a dosage" in outcome["error"]


def test_a_site_at_which_every_sample_ends_before_its_call_is_missing(reader, text):
    outcome = reader.compare(text.replace(b"\tGT\t", b"\tDP:GT\t", 1))
    assert outcome["rows"][0][:9] == [0b01010101] * 9


def test_the_limit_on_unpacking_holds(reader, text, monkeypatch):
    monkeypatch.setattr(size_limits, "UNCHECKED_BYTES", 10_000)
    monkeypatch.setattr(size_limits, "MAX_RATIO", 20)
    data = bgzip(text + text.splitlines(keepends=True)[-1] * 2000)
    assert "unpacks to more than" in reader.compare(data, piece_bytes=1 << 16)["error"]


@pytest.mark.parametrize("library", [pieces.deflate, None])
def test_no_damage_to_bgzip_goes_unnoticed(library, reader, text, monkeypatch):
    monkeypatch.setattr(pieces, "deflate", library)
    data = bgzip(text, 1500)
    whole = reader.compare(data)
    assert not reader.used
    second = data.index(data[:16], 1)
    third = data.index(data[:16], second + 1)
    for at in [*range(second - 8, second + 24), *range(second + 24, third - 2, 23)]:
        outcome = reader.compare(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        if second + 3 <= at < second + 18:  # gzip has no check of these.
            assert outcome == whole or "cut or damaged" in outcome["error"]
        else:
            assert "cut or damaged" in outcome["error"], at
    assert "truncated" in reader.compare(data[:third])["error"]
    assert "cut or damaged" in reader.compare(data[: third - 40] + data[-28:])["error"]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:-1],
        lambda text: text[:-3],
        lambda text: bgzip(text[:-1]),
        lambda text: text + b"\x1a",
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: bgzip(b"\xef\xbb\xbf" + text),
        lambda text: text.decode().encode("utf-16"),
        lambda text: text.replace(b"rs_20", b"rs\xe9"),
        lambda text: text.replace(b"Low", b"L\xf6w"),
        lambda text: bgzip(text[:900]) + bgzip(text[900:]),
        lambda text: text[: text.index(b"\n1\t") + 1],
        lambda text: b"",
    ],
)
def test_files_however_they_were_saved(change, reader, text):
    assert reader.compare(change(text), piece_bytes=1 << 16)
