"""The compiled-code cache, and use from threads and other processes."""

import compileall
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from numba.core.registry import cpu_target
from numpy.testing import assert_array_equal

import rpgfast
from rpgfast.kernels.runtime import calls, notice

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


def launch(site, archive=""):
    home = str(site / "home")
    env = {**os.environ, "PYTHONPATH": str(site / archive), "HOME": home, "XDG_CACHE_HOME": home}
    env.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", PROJECT]
    return subprocess.Popen(command, cwd=site.parent, env=env, stdout=subprocess.PIPE, text=True)


def run(site, archive=""):
    return launch(site, archive).communicate()[0]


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


@pytest.mark.parametrize("suffix", [".py", ".pyc"])
def test_kernels_from_a_zip_are_cached_and_never_stale(site, suffix):
    def pack():
        if suffix == ".pyc":
            compileall.compile_dir(site / "rpgfast", quiet=1, legacy=True, force=True)
        with zipfile.ZipFile(site / "app.zip", "w") as archive:
            for file in (site / "rpgfast").rglob(f"*{suffix}"):
                archive.write(file, file.relative_to(site))

    pack()
    assert [run(site, "app.zip") for _ in "ab"] == ["[0.0, 4.0] True\n", "[0.0, 4.0] False\n"]
    callee = site / "rpgfast" / "kernels" / "linalg" / "blocks.py"
    callee.write_text(callee.read_text().replace("total(a + b)", "total(a + a + b)"))
    pack()
    assert run(site, "app.zip") == "[-3.0, 4.0] True\n"


@pytest.fixture
def fresh_kernel(monkeypatch):
    """Declares kernels that are never on disk, since their module is outside the package."""
    monkeypatch.setattr(calls, "all_kernels", [])

    def declare():
        def double(x: float) -> float:
            return 2.0 * x

        return calls.kernel(double)

    return declare


@pytest.mark.parametrize(
    ("terminal", "patience", "lines"), [(True, 1e-4, 1), (True, 600.0, 0), (False, 1e-4, 0)]
)
def test_a_long_compile_says_so_once_on_a_terminal(
    fresh_kernel, monkeypatch, capsys, terminal, patience, lines
):
    monkeypatch.setattr(notice, "_PATIENCE", patience)
    monkeypatch.setattr(notice, "_PAUSE", 600.0)
    monkeypatch.setattr(calls, "_notice", notice.CompileNotice())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert [fresh_kernel()(1.0) for _ in "abc"] == [2.0] * 3
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == err.count("rpgfast: compiling") == lines


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("lock", [calls.global_compiler_lock, calls.binding.ffi.lib._lock])
def test_a_child_forked_while_another_thread_compiles_works(fresh_kernel, lock):
    def compile_slowly():
        with lock:
            inside.set()
            time.sleep(0.2)

    inside, double = threading.Event(), fresh_kernel()
    (compiler := threading.Thread(target=compile_slowly)).start()
    inside.wait()
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(int(double(21.0))))
    child.start()
    child.join(60)
    child.kill()
    compiler.join()
    assert child.exitcode == 42
    with ThreadPoolExecutor(1) as other:  # the parent has let go of the locks
        assert other.submit(double, 2.0).result(60) == 4.0


def test_ctrl_c_inside_llvm_is_not_lost(fresh_kernel, monkeypatch):
    engine = cpu_target.target_context.codegen()._engine._ee
    notify, double = engine._object_cache_notify, fresh_kernel()

    def interrupted(*args):
        signal.raise_signal(signal.SIGINT)
        notify(*args)

    monkeypatch.setattr(engine, "_object_cache_notify", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            double(1.0)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert double(1.0) == 2.0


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
