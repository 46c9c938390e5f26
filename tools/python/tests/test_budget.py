"""The memory budget holds in Python too, and after a fork."""

import gzip
import subprocess
import sys
from pathlib import Path

from support import run

# Prints how far the peak lies above a budget of so many mebibytes more than the process had.
MEASURE = """
import os, re, sgimc_stream

def status(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024

def excess(work, room):
    budget = status("VmRSS") + room
    work(dict(memory=f"{budget}M", threads=1, verbose=0))
    return status("VmHWM") - budget
"""


def excess(code):
    done = subprocess.run([sys.executable, "-c", MEASURE + code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


def test_thousands_of_gzip_files_stay_within_a_small_budget():
    Path("vcf").mkdir()
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"
    for sample in range(2000):
        sites = range(1 + sample % 50, 5000, 50)
        records = "".join(f"chr\t{site}\t.\tA\tG\t.\tPASS\t.\tGT\t1\n" for site in sites)
        Path(f"vcf/{sample}.vcf.gz").write_bytes(
            gzip.compress(f"{header}\ts{sample}\n{records}".encode())
        )
    assert excess('print(excess(lambda it: sgimc_stream.convert("vcf", "x.store", **it), 48))') <= 0


def test_a_forked_child_watches_its_own_memory():
    run("simulate zipf --rows 30000 --nonzeros 60000000 --store -o .")
    code = """
def fit(resources):
    model = sgimc_stream.SGIMC(2, lam=1e9, search_findings=False, **resources)
    model.fit("x.store", "train.csv").predict("x.store")

excess(fit, 64)
if os.fork() == 0:
    ballast = b"1" * (400 << 20)
    print(excess(fit, 64), flush=True)
    os._exit(0)
os.wait()
"""
    assert excess(code) <= 0
