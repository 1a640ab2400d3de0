"""Tell CMake, as a list: this Python, where its packages go under a prefix, and what it lacks."""

import site
import sys
from importlib.util import find_spec
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
# sysconfig names a folder under /usr that Debian's Python does not search, so ask what it does.
searched = [
    folder.relative_to(prefix)
    for folder in map(Path, [*site.getsitepackages(), site.getusersitepackages()])
    if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].startswith("lib")
]
private = "lib/python{}.{}/site-packages".format(*sys.version_info)
needed = "numba", "scipy", "matplotlib", "tqdm", "zfec", "zstandard"
missing = [name for name in needed if not find_spec(name)]
print(sys.executable, [*searched, private][0], int(bool(searched)), " ".join(missing), sep=";")
