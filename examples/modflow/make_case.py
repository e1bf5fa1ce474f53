"""Writes a small MODFLOW 6 model with its PEST files: python make_case.py FOLDER

Recharge flows to a river through a strip of ten cells in two zones, past a well that will pump.
"""

import sys
from pathlib import Path

ZONES = "~  k_west    ~ " * 5 + "~  k_east    ~ " * 5
HEADS = {"h03": 13.72, "h06": 17.38, "h10": 18.11}  # today's, each good to 20 cm
CELLS = [int(name[1:]) for name in HEADS]
FILES = {
    "mfsim.nam": """BEGIN timing\n TDIS6 m.tdis\nEND timing\nBEGIN models\n GWF6 m.nam m\nEND models
BEGIN exchanges\nEND exchanges\nBEGIN solutiongroup 1\n IMS6 m.ims m\nEND solutiongroup""",
    "m.tdis": """BEGIN dimensions\n NPER 2\nEND dimensions
BEGIN perioddata\n 1 1 1\n 1 1 1\nEND perioddata""",
    "m.ims": "BEGIN linear\n INNER_DVCLOSE 1e-10\n INNER_RCLOSE 1e-10\nEND linear",
    "m.nam": "BEGIN packages\n"
    + "".join(f" {each.upper()}6 m.{each}\n" for each in ("dis", "ic", "npf", "chd", "wel", "obs"))
    + " RCH6 m.rch\nEND packages",
    "m.dis": """BEGIN dimensions\n NLAY 1\n NROW 1\n NCOL 10\nEND dimensions\nBEGIN griddata
 delr\n CONSTANT 100\n delc\n CONSTANT 100
 top\n CONSTANT 0\n botm\n CONSTANT -10\nEND griddata""",
    "m.ic": "BEGIN griddata\n strt\n CONSTANT 10\nEND griddata",
    "m.chd": """BEGIN dimensions\n MAXBOUND 1\nEND dimensions
BEGIN period 1\n 1 1 1 10.0\nEND period""",
    "m.wel": """BEGIN dimensions\n MAXBOUND 1\nEND dimensions
BEGIN period 2\n 1 1 8 -40.0\nEND period""",
    "m.obs": "BEGIN continuous FILEOUT heads.csv\n"
    + "".join(f" h{cell:02} HEAD 1 1 {cell}\n" for cell in CELLS)
    + "END continuous",
    "npf.tpl": f"""ptf ~\nBEGIN griddata\n icelltype\n CONSTANT 0
 k\n INTERNAL\n{ZONES}\nEND griddata""",
    "rch.tpl": """ptf ~\nBEGIN options\n READASARRAYS\nEND options
BEGIN period 1\n recharge\n CONSTANT ~   recharge   ~\nEND period""",
    "heads.ins": "pif @\nl2 w !h03! !h06! !h10!\nl1 w !dum! !dum! !h10_pumped!",
    "case.pst": """pcf version=2
* control data keyword
forecasts h10_pumped
* parameter data
k_west log factor 10 1 100 k 1 0
k_east log factor 10 1 100 k 1 0
recharge log factor 1.1e-3 1e-3 1.2e-3 rch 1 0
* observation data
"""
    + "".join(f"{name} {head} 5 heads\n" for name, head in HEADS.items())
    + """h10_pumped 0 0 forecasts
* model command line
mf6
* model input
npf.tpl m.npf
rch.tpl m.rch
* model output
heads.ins heads.csv""",
}

if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text + "\n")
