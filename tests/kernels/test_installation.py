"""The compiled-code cache, and use from threads and other processes."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import rpgfast

# Reaches a kernel in one file through a caller in another, and compiles little else.
PROJECT = """
import rpgfast
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    print(rpgfast.Oblique(2).project([1, 0], [3, 4])[:, 0].tolist(), bool(compiled.buffer))
"""


@pytest.fixture
def site(tmp_path):
    """A private copy of the package, with an empty cache and an empty home."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rpgfast.__file__).parent, tmp_path / "rpgfast", ignore=ignore)
    (tmp_path / "home").mkdir()
    return tmp_path


def launch(site):
    home = str(site / "home")
    env = {**os.environ, "PYTHONPATH": str(site), "HOME": home, "XDG_CACHE_HOME": home}
    env.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", PROJECT]
    return subprocess.Popen(command, cwd=site, env=env, stdout=subprocess.PIPE, text=True)


def run(site):
    return launch(site).communicate()[0]


def test_cold_processes_share_a_cache_that_follows_edits_and_survives_damage(site):
    racers = [launch(site) for _ in range(3)]
    assert all(racer.communicate()[0].startswith("[0.0, 4.0]") for racer in racers)
    assert run(site) == "[0.0, 4.0] False\n"

    for file in site.rglob("*.bin"):
        file.write_bytes(file.read_bytes()[:-100])
    assert run(site) == "[0.0, 4.0] True\n"

    callee = site / "rpgfast" / "kernels" / "linalg" / "blocks.py"
    callee.write_text(callee.read_text().replace("total(a + b)", "total(a + a + b)"))
    assert run(site) == "[-3.0, 4.0] True\n"
    assert len(list(site.glob("rpgfast/kernels/__pycache__/compiled/*"))) == 1


def test_it_works_with_nowhere_to_write(site):
    # A file in each folder's place blocks it for any user, root included.
    (site / "rpgfast" / "kernels" / "__pycache__").touch()
    assert run(site) == "[0.0, 4.0] True\n"
    assert list((site / "home").rglob("*.bin"))
    shutil.rmtree(site / "home")
    (site / "home").touch()
    assert run(site) == "[0.0, 4.0] True\n"


def test_precompile_builds_every_kernel():
    from rpgfast.kernels.runtime.calls import all_kernels

    rpgfast.precompile()
    assert len(all_kernels) > 100 and all(kernel._dispatcher for kernel in all_kernels)


def test_import_needs_no_optional_package():
    code = "import rpgfast, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"sklearn", "pandas", "matplotlib", "tqdm", "dask"} & set(loaded)


def problems():
    data = [rpgfast.datasets.random_data(20, 64, seed=seed) for seed in range(6)]
    return [
        model(a, 3, 0.5) for a in data for model in (rpgfast.stiefel_spca, rpgfast.oblique_spca)
    ]


def test_many_threads_at_once():
    jobs = problems() * 20
    expected = [rpgfast.solve(problem).x for problem in jobs]
    with ThreadPoolExecutor(12) as pool:
        assert_array_equal([result.x for result in pool.map(rpgfast.solve, jobs)], expected)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_child_processes(start):
    expected = [rpgfast.solve(problem).x for problem in problems()]
    with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
        assert_array_equal([result.x for result in pool.map(rpgfast.solve, problems())], expected)
