"""Each test compiles the resampler, the smaller kernel, in a new process."""

import os
import pickle
import subprocess
import sys

SCRIPT = """
import numpy as np
from ssm_epi.kernels.resampling import resample
print(resample(np.zeros(16), 16, 0.5, np.zeros((0, 0)), np.zeros(0), np.zeros(17, np.int32))[1])
print(sum(resample.stats.cache_hits.values()))
"""


def launch(folder, home=None, before=""):
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home or folder))
    env = os.environ | homes | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", before + SCRIPT], env=env, stdout=subprocess.PIPE, text=True
    )


def cache_hits(process):
    ess, hits = process.communicate(timeout=120)[0].split()
    assert (process.returncode, float(ess)) == (0, 16)
    return int(hits)


def test_two_processes_share_a_folder_with_spaces_and_survive_its_damage(tmp_path):
    folder = tmp_path / "a shared folder"
    for process in [launch(folder), launch(folder)]:
        cache_hits(process)
    assert cache_hits(launch(folder)) == 1
    for file in folder.rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert cache_hits(launch(folder)) == 0
    assert cache_hits(launch(folder)) == 1


def test_folders_that_cannot_be_written(tmp_path):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    blocked = tmp_path / "file"
    blocked.touch()
    assert cache_hits(launch(blocked / "cache")) == 0
    assert cache_hits(launch(blocked / "cache", home=tmp_path / "home")) == 0
    assert list((tmp_path / "home").rglob("*.nbi"))


def test_machine_code_with_a_block_of_zeros_is_compiled_again(tmp_path):
    cache_hits(launch(tmp_path))
    (file,) = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    code = 1024  # within the object file, which comes first; the pickle around it stays whole
    content[code : code + 4096] = bytes(4096)
    assert pickle.loads(content)
    file.write_bytes(content)
    assert [cache_hits(launch(tmp_path)) for _ in range(2)] == [0, 1]


MOVED = """
import warnings, numba.core.ccallback  # numba itself would know the new name
warnings.showwarning = lambda message, *_: open({!r}, "a").write(f"{{message}}\\n")
del numba.core.caching.FunctionCache
from ssm_epi.kernels.jit import routine
def double(registers, lanes):
    registers[0] *= 2
assert routine(double).address
"""


def test_without_numbas_private_names_it_warns_once_and_compiles(tmp_path):
    said = tmp_path / "said"
    assert cache_hits(launch(tmp_path, before=MOVED.format(str(said)))) == 0
    (warning,) = said.read_text().splitlines()
    assert "cannot use the disk cache of numba" in warning
    assert not list(tmp_path.rglob("*.nbc"))
