"""How long a bad input takes to be refused. The target is under two seconds."""

import sys
import tempfile
import time
from pathlib import Path

import ssm_epi as se

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from bad_inputs import REFUSALS

if __name__ == "__main__":
    for name, (make, _) in REFUSALS.items():
        with tempfile.TemporaryDirectory() as folder:
            attempt = make(Path(folder))
            began = time.perf_counter()
            try:
                attempt()
            except se.EpiError as error:
                print(f"{time.perf_counter() - began:6.3f} s  {name}: {error}")
            else:
                sys.exit(f"{name} was not refused.")
