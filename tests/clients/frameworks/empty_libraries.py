"""Writes libraries that stand for NVIDIA's, so that PyTorch loads without gigabytes of them.

Each has the names that PyTorch links to, and every function in it fails. The runtime and the driver
are not among them: those come from the simulated device.

usage: empty_libraries.py TORCH/lib FOLDER
"""

import re
import subprocess
import sys
from pathlib import Path

# A library's name without its version, and how its symbols begin.
PREFIXES = {
    "libcublas": "cublas(?!Lt)",
    "libcublasLt": "cublasLt",
    "libcudnn": "cudnn",
    "libcufft": "cufft",
    "libcufile": "cuFile",
    "libcupti": "cupti",
    "libcusparse": "cusparse(?!Lt)",
    "libcusparseLt": "cusparseLt",
    "libnccl": "nccl",
    "libnvrtc": "nvrtc",
    "libnvshmem_host": "nvshmem",
}


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def write_library(path, symbols):
    """`symbols` are pairs of a name and a version, which is the same for all and may be empty."""
    source = "".join(f"int {name}(void) {{ return 1; }}\n" for name, _ in symbols)
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", path, f"-Wl,-soname,{path.name}"]
    for version in {version for _, version in symbols if version}:
        script = path.with_name(path.name + ".map")
        script.write_text(f"{version} {{ global: *; }};\n")
        command.append(f"-Wl,--version-script={script}")
    subprocess.run(command, input=source, text=True, check=True)


def write_libraries(torch_libraries, folder):
    folder.mkdir(parents=True, exist_ok=True)
    users = list(torch_libraries.glob("lib*.so"))
    needed = re.findall(r"\(NEEDED\).*\[(.*)\]", output_of("readelf", "--dynamic", *users))
    undefined = output_of("nm", "--dynamic", "--undefined-only", *users)
    for name in set(needed):
        if prefix := PREFIXES.get(name.partition(".")[0]):
            write_library(folder / name, set(re.findall(rf" U ({prefix}\w*)@?(.*)", undefined)))


if __name__ == "__main__":
    write_libraries(Path(sys.argv[1]), Path(sys.argv[2]))
