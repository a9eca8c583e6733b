"""Made result_v1, which every later version must still read. Do not run it again; add a new sample."""

import os
from pathlib import Path

import numpy as np

import chunkstat

os.chdir(Path(__file__).parent)
CALLS = np.array([[0, 0, 1, 1, 2, 2, 0, 1], [0, 1, 0, 1, 0, 1, -1, 2], [1] * 8])
CASES = np.array([0, 1, 1, 0, 1, 0, 0, 1])

chunkstat.epistasis(CALLS, pheno=CASES, permutations=3, out="result_v1/tsv")
chunkstat.regress(CALLS, pheno=np.arange(8.0), format="parquet", out="result_v1/parquet")
