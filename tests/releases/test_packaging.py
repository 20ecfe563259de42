"""Installed outside the checkout. Dependencies are borrowed, so that nothing is downloaded."""

import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.command import ROOT, Piippu, eventually, get

SHIPPED = ("billing", "subscriptions", "engine", "sql")


def run(*command, cwd):
    subprocess.run(list(map(str, command)), cwd=cwd, check=True, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_package_serves_and_plays_the_demo(tmp_path, source):
    copy, target = tmp_path / "copy", tmp_path / "installed"
    for name in SHIPPED:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "hatch_build.py"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=copy)
        [wanted] = (copy / "dist").glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        run("git", "init", cwd=copy)
        run("git", "add", ".", cwd=copy)
        run(
            "git",
            "-c",
            "user.name=t",
            "-c",
            "user.email=t@t.invalid",
            "commit",
            "-m",
            ".",
            cwd=copy,
        )
        wanted = f"git+{copy.as_uri()}"
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--target", target)
    run(sys.executable, "-m", "pip", "install", *options, wanted, cwd=tmp_path)
    shutil.rmtree(copy)
    assert not (target / "sql").exists()

    # -S keeps out the .pth file that points at the checkout.
    program = [sys.executable, "-S", str(target / "bin" / "piippu")]
    piippu = Piippu(tmp_path, program, PYTHONPATH=f"{target}:{sysconfig.get_path('purelib')}")
    with piippu.started("demo", "--port", 0) as demo:
        eventually(lambda: "Ctrl-C" in demo.output() or demo.poll() is not None, 120)
    for line in ("[2,00 €]", "[failed: BILLING_ERROR]", "is now ended", "all five promises hold"):
        assert line in demo.output()
    assert demo.returncode == 0
    piippu.environ["PIIPPU_DATA_DIR"] += "/demo"
    with piippu.serving() as node:
        for path in ("sign-in", "static/htmx.min.js", "static/htmx.LICENSE.txt"):
            assert get(f"{node.url}/console/{path}").status_code == 200
    assert node.returncode == 0
