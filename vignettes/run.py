"""Execute the vignettes, and fail on any error or on anything but a notice in stderr.

    python vignettes/run.py                       # check them all
    python vignettes/run.py 2-slovenia --write    # and store this one's outputs

It needs the docs extra.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import matplotlib.font_manager  # noqa: F401  (Builds the font cache, which a kernel would announce.)
import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def is_compiling_notice(output: nbformat.NotebookNode) -> bool:
    """Whether it is that one line alone, which depends on the compiler's cache and is no fault."""
    lines = output.text.splitlines() if output.get("name") == "stderr" else []
    return len(lines) == 1 and lines[0].startswith("spatreg is compiling")


def execute(notebook: nbformat.NotebookNode) -> str:
    """Run a notebook in an empty folder, and return what went wrong, if anything."""
    environment = os.environ | {"TQDM_DISABLE": "1"}
    environment.pop("MPLBACKEND", None)  # The kernel then draws inline.
    if data := environment.get("SPATREG_DATA"):
        environment["SPATREG_DATA"] = str(Path(data).expanduser().resolve())
    # pooch imports tqdm.auto, which complains in any kernel that lacks ipywidgets.
    environment["PYTHONWARNINGS"] = "ignore:IProgress not found"
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as sockets:
        # With no folders of kernels to search, "python3" is this interpreter.
        specs = KernelSpecManager(kernel_dirs=[])
        channel = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs, **channel)
        client = NotebookClient(
            notebook, kernel, timeout=600, record_timing=False, coalesce_streams=True
        )
        try:
            client.execute(cwd=folder, env=environment, cleanup_kc=True)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if not is_compiling_notice(output)]
    return "\n".join(
        f"In [{cell.execution_count}] wrote to stderr:\n{output.text}"
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if output.get("name") == "stderr"
    )


def check(path: Path, write: bool) -> bool:
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    problem = execute(notebook)
    seconds = time.perf_counter() - start
    print(f"{path.stem}: {'FAILED' if problem else 'ok'} in {seconds:.0f} s", flush=True)
    if problem:
        print(problem, file=sys.stderr)
    elif write:
        notebook.metadata = nbformat.from_dict(METADATA)
        for cell in notebook.cells:
            cell.metadata.pop("execution", None)
        nbformat.write(notebook, path)
    return not problem


def main() -> int:
    known = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="notebook", help="by default, all")
    parser.add_argument("--write", action="store_true", help="store the outputs of those that pass")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(known)
    if not names or not set(names) <= set(known):
        parser.error(f"choose notebooks from: {', '.join(known)}")

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        passed = pool.map(partial(check, write=arguments.write), [known[name] for name in names])
        return int(not all(list(passed)))


if __name__ == "__main__":
    sys.exit(main())
