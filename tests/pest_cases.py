"""A small program with a known posterior, and its PEST files. It is in awk, which starts at once.

It reads a and b, and writes the readings a + b, a − b and a, and the forecast 2a + 3b.
"""

from pathlib import Path

import numpy as np

MATRIX = np.array([[1.0, 1.0], [1.0, -1.0], [1.0, 0.0]])
DATA, SD = np.array([1.0, 0.4, 0.8]), 0.5
PROGRAM = """#!/bin/sh
{before}
exec awk '{{ v[$1] = $2 }} END {{
    a = v["a"]; b = v["b"]; {within}
    printf "results\\nsum = %.15e, gap = %.15e\\n  %.15e %.15e\\n", a + b, a - b, a, 2 * a + 3 * b
}}' in.txt > out.txt
"""
# Counts the runs in this folder, so that chance is the same in every test.
COUNTING = "n=0; [ -f count ] && read n < count; n=$((n + 1)); echo $n > count\n"
CONTROL = """pcf
* control data
restart estimation
2 4 1 0 1
1 1 single point 1 0 0
10 -3 0.3 0.03 10
10 10 0.001
0.1
0 0.01 3 3 0.01 3
0 0 0
* parameter groups
g relative 0.01 0.0 switch 2.0 parabolic
* parameter data
{parameters}
* observation groups
heads
* observation data
sum 1.0 2.0 heads
gap 0.4 2.0 heads
own:a 0.8 2.0 heads
later 0.0 0.0 heads
* model command line
./model.sh
* model input/output
in.tpl in.txt
out.ins out.txt
{options}
"""
WIDE = "a none relative 0.0 -10 10 g 1.0 0.0 1\nb none relative 0.0 -10 10 g 1.0 0.0 1"
UNIT_PRIOR = "++par_sigma_range(20) forecasts(later)"


def write_case(folder="case", before="", within="", parameters=WIDE, options=UNIT_PRIOR):
    (folder := Path(folder)).mkdir(exist_ok=True)
    (folder / "model.sh").write_text(PROGRAM.format(before=before, within=within))
    (folder / "model.sh").chmod(0o755)
    names = [line.split()[0] for line in parameters.splitlines() if len(line.split()) > 2]
    (folder / "in.tpl").write_text("ptf ~\n" + "".join(f"{e} ~{e:<22}~\n" for e in names))
    (folder / "out.ins").write_text("pif @\n@sum =@ !sum! @gap =@ !gap!\nl1 !own:a! w !later!\n")
    (folder / "case.pst").write_text(CONTROL.format(parameters=parameters, options=options))
    return folder / "case.pst"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
