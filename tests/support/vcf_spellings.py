"""Random VCFs: in the spellings that programs write, and with odd or malformed ones among them."""

import gzip
import struct
import zlib

COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
FORMATS = [
    "GT",
    "GT",
    "GT",
    "GT:DP",
    "GT:AD:DP:GQ:PL",
    "GT:DS",
    "GT:DS:HDS:GP",
    "GT:GQ:GP:FT",
    "DS",
    "DP:DS:GP",
]
INFO = [
    *(".", "AC=3;AF=0.1;AA=.|||", "DB", "IMPUTED;R2=0.83", "R2=.;DR2=0.5", "DR2=0.1,0.9", "INFO=1e-2;", "R2"),
    *(
        "R2=0.2;R2=0.7",
        "R2;R2=0.4",
        "XR2=0.3",
        "END=17;SVLEN=-3",
        "NOTE=two words, a=b",
        "Rsq=x",
        "1000G;GT=1",
    ),
]
ODD_COLUMNS = [
    ["", ".", "chr 1", "a,b", "<1>", "*", "é", "#1", "1=2", '"1"', "NA"],
    ["", ".", "-1", "-9", "1e+05", "12.0", "+4", " 7", "x", "9" * 16, "9" * 20, "٣"],
    ["", "é", "a\x1fb"],
    ["", ".", "A,C", "A C"],
    ["", "A,", ",A", "A,.", ".,A", "A C", ",".join("A" * n for n in range(1, 150))],
    ["", "a b"],
    ["", "0", "PASS;", ";", "a b", "q<10", "a,b", ".;q10", "é"],
    ["", ";", "R2=", "=3", "a b=1", "A;;R2=0.4", "a,b", "é=1", "N=é", ".;R2=0.3", "R2=0.5 "],
    [
        "",
        ".",
        "GT:GT",
        "DP:GT",
        "GT:",
        "gt",
        "GT:a b",
        "GT:DS:DS",
        "DP",
        "GT" + "".join(f":F{n}" for n in range(300)),
    ],
]
ODD_FIELDS = [
    *(
        "",
        "NA",
        "|0|1",
        "/1",
        "0/",
        "0//1",
        "0/1/1",
        "././.",
        "0\\1",
        "9/9",
        "00/01",
        "0/100",
        "-1/0",
        "0/1 ",
        "a",
    ),
    *(
        "///",
        "0/:",
        "0,1",
        "1e",
        "1e400",
        "1e-30",
        "+1",
        "-0.5",
        "nan",
        "inf",
        "0x1",
        "1.2.3",
        "1,",
        ",1",
        "..",
        "-",
    ),
    *(
        "0.12345678901234567",
        "1,1,1,1,1,1,1",
        "1:2:3:4:5:6",
        "é",
        "0/1\t0/1",
        "\x00",
        "\r",
        "\ufeff0/1",
        "\x7f",
        "3",
    ),
]
ODD_LINES = ["", " ", "\t", "##late", "#CHROM", "1\t2", "\x1a"]


def number(random, highest):
    value = random.choice([0, highest, random.uniform(0, highest), random.uniform(0, highest) / 1000])
    text = random.choice(["{:.0f}", "{:.3f}", "{:g}", "{:.2e}", "{:.1E}", "{:.14f}"]).format(value)
    return text.removeprefix("0") if text.startswith("0.") and random.random() < 0.1 else text


def field(random, name, n_alleles, irregular):
    def allele():
        return "." if random.random() < 0.05 else str(random.randrange(n_alleles))

    if random.random() < irregular:
        return allele() if name == "GT" else "."
    if name == "GT":
        return allele() + random.choice("/|") + allele()
    if name == "DS":
        return ",".join(number(random, 2) for _ in range(max(n_alleles - 1, 1)))
    if name == "HDS":
        return f"{number(random, 1)},{number(random, 1)}"
    if name == "GP":
        count = max(n_alleles * (n_alleles + 1) // 2, 3)
        return ",".join(number(random, 0.4 / count) for _ in range(count))
    return random.choice(["7", "12,0", "0,120,1800", "PASS", "0|1", "x" * 40])


def usual_record(random, n_samples, formats):
    n_alleles, format = random.choice([1, 2, 2, 2, 2, 2, 3, 12]), random.choice(formats)
    n_alleles = min(n_alleles, 3) if "GP" in format else n_alleles
    alleles = [random.choice(["A", "c", "GTT", "<DEL>", "*", "G]2:7]", ".A"]) for _ in range(n_alleles)]
    irregular, cells = random.choice([0, 0, 0.03, 0.5]), []
    for _ in range(n_samples):
        values = [field(random, name, n_alleles, irregular) for name in format.split(":")]
        cells.append(
            ":".join(values[: random.randint(1, len(values)) if random.random() < irregular else None])
        )
    return [
        random.choice(["1", "chr2", "X", "NC_1.2", "HLA-A*01:01", "gi|5|", "h#1#c"]),
        random.choice(["0", "007", str(random.randrange(10**8)), str(random.randrange(10**14))]),
        random.choice([".", "rs1;rs2", "a b", f"rs{random.randrange(1000)}"]),
        alleles[0],
        ",".join(alleles[1:]) or ".",
        random.choice([".", "30", "1e3", "high"]),
        random.choice([".", "PASS", "q10", "PASS;q10", "PASS;PASS", "VQSR99.0to99.9+", "GT"]),
        random.choice(INFO),
        format,
        *cells,
    ]


def make_odd(random, record):
    """Changes one thing."""
    kind, column = random.random(), random.randrange(len(COLUMNS), len(record))
    if kind < 0.35:
        column = random.randrange(len(COLUMNS))
        record[column] = random.choice(ODD_COLUMNS[column])
    elif kind < 0.7:
        values = record[column].split(":")
        values[random.randrange(len(values))] = random.choice(ODD_FIELDS)
        record[column] = ":".join(values)
    elif kind < 0.9:
        column = random.choice([column, random.randrange(len(record))])
        at, sign = random.randint(0, len(record[column])), chr(random.randrange(32, 127))
        record[column] = record[column][:at] + sign + record[column][at + random.randrange(2) :]
    else:
        record[-1] += random.choice(["\t", " ", "\t0/0", *(f"\n{line}" for line in ODD_LINES)])


def random_vcf(random, n_odd):
    n_samples = random.choice([1, 2, 5, 16, 17, 18, 33, 50])
    formats = random.sample(FORMATS, random.choice([1, 1, 3]))
    records = [usual_record(random, n_samples, formats) for _ in range(random.randint(1, 12))]
    for _ in range(n_odd):
        make_odd(random, random.choice(records))
    header = [["##fileformat=VCFv4.2"], ["##source=é"], [*COLUMNS, *(f"s{n}" for n in range(n_samples))]]
    ending = random.choice(["\n", "\n", "\r\n"])
    return "".join("\t".join(row) + ending for row in header + records).encode()


def bgzip(text, size=65280):
    blocks = []
    for part in [*(text[at : at + size] for at in range(0, len(text), size)), b""]:
        body = zlib.compress(part, wbits=-15)
        header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
        blocks.append(header + body + struct.pack("<II", zlib.crc32(part), len(part)))
    return b"".join(blocks)


def randomly_packed(random, text):
    return random.choice([bytes, gzip.compress, lambda plain: bgzip(plain, random.choice([37, 500, 65280]))])(
        text
    )
