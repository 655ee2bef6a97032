"""The environment that the scripts share: `.venv` from the lock file, and a display."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LOCK = ROOT / "requirements.lock"

X_PACKAGES = (
    "xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libxkbcommon-x11-0 "
    "libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 "
    "libxcb-xinerama0 libxcb-cursor0 libxcb-shape0 libdbus-1-3 libfontconfig1 fonts-dejavu-core"
)


def tool(name: str, environment: Path = ROOT / ".venv") -> str:
    return str(environment / ("Scripts" if os.name == "nt" else "bin") / name)


def run(*command: str | Path, cwd: Path | None = ROOT) -> None:
    """Run a command, and leave with its status if it fails."""
    status = subprocess.call([str(word) for word in command], cwd=cwd)
    if status:
        sys.exit(status)


def prepare() -> None:
    """Make `.venv`, unless it already matches the lock file."""
    if sys.version_info < (3, 11):  # noqa: UP036 - any python3 may be running this
        sys.exit(f"Python 3.11 or newer is needed; this is {sys.version.split()[0]}.")
    inputs = LOCK.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    wanted = hashlib.sha256(inputs).hexdigest()
    stamp = ROOT / ".venv" / "installed"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv ...", flush=True)
    python = tool("python")
    if not shutil.which(tool("uv")):
        venv.create(ROOT / ".venv", with_pip=True, clear=True, symlinks=os.name != "nt")
        run(python, "-m", "pip", "install", "--quiet", "uv")
    # Unlike pip, uv leaves bytecode to the first import, which would slow the first Apply.
    install = (python, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode")
    run(*install, "--python", python, "-r", LOCK, "-e", ROOT)
    stamp.write_text(wanted)


def is_headless() -> bool:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform == "linux" and not has_display


def display() -> list[str]:
    """The prefix that gives a command a display: Xvfb on Linux without one, else nothing."""
    if not is_headless():
        return []
    missing = _missing_packages()
    if missing and not _install(missing):
        sys.exit(
            "There is no display, and Xvfb needs these Debian packages (or their equivalents):\n"
            f"  sudo apt-get install {' '.join(missing)}"
        )
    return ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1200x24"]


def in_parallel(workers: int = 2) -> list[str]:
    """pytest's flags for several workers. Two windows on one display would fight for the focus."""
    if not (xvfb := display()):
        return [f"--numprocesses={workers}", "--dist=loadgroup"]
    # Each looks for a free display from a number of its own, so that they cannot take the same.
    starts = (f"--server-num={200 + 50 * worker}" for worker in range(workers))
    pythons = ([xvfb[0], start, *xvfb[1:], tool("python")] for start in starts)
    return ["--dist=worksteal", *(f"--tx=popen//python={shlex.join(x)}" for x in pythons)]


def _missing_packages() -> list[str]:
    if not shutil.which("dpkg-query"):
        return [] if shutil.which("xvfb-run") else X_PACKAGES.split()
    listing = subprocess.check_output(
        ["dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package}\n"], text=True
    )
    # Newer releases add "t64" to the names of some libraries.
    installed = {line.removesuffix("t64") for line in listing.splitlines()}
    return [name for name in X_PACKAGES.split() if f"installed {name}" not in installed]


def _install(packages: list[str]) -> bool:
    sudo = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    if not all(shutil.which(program) for program in [*sudo[:1], "apt-get"]):
        return False
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    return subprocess.call([*apt, "update"]) == 0 and (
        subprocess.call([*apt, "install", "--yes", *packages]) == 0
    )
