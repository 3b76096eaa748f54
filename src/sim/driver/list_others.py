"""list_others.py INCLUDE_FOLDER CALLS_DEF OUTPUT: a row for each function that is not modelled."""

import re
import sys
from pathlib import Path

header, typedefs = (Path(sys.argv[1], name).read_text() for name in ("cuda.h", "cudaTypedefs.h"))
table = Path(sys.argv[2]).read_text()
rows = re.findall(r"^(?:CALL\(|STUB\(|TWIN\((\w+), )(\w+), (_\w+)?", table, re.MULTILINE)
modelled = {name + suffix + twin for own, name, suffix in rows for twin in ("", own)}

symbols = set(re.findall(r"CUresult\s+CUDAAPI\s+(cu\w+)\s*\(", header))
symbols |= set(re.findall(r"^\s*#define\s+cu\w+\s+(cu\w+)\s*$", header, re.MULTILINE))
# These are in cudaProfiler.h, which not every toolkit has. PyCUDA links them.
symbols |= {"cuProfilerInitialize", "cuProfilerStart", "cuProfilerStop"}
# These two are in cudaGL.h, which needs OpenGL's headers. FFmpeg does not start without them.
symbols |= {"cuGLGetDevices_v2", "cuGraphicsGLRegisterImage"}
for twin, symbol in re.findall(r"__CUDA_API_(PTDS|PTSZ)\((cu\w+)\)", header):
    symbols |= {symbol, f"{symbol}_{twin.lower()}"}


def row(symbol: str) -> str:
    """Variant N of a name came with the Nth of the versions that have a typedef for it."""
    name, number, twin = re.findall(r"^(\w+?)(?:_v(\d+))?(_ptds|_ptsz)?$", symbol)[0]
    versions = sorted({int(each) for each in re.findall(rf"PFN_{name}_v(\d+)\b", typedefs)}) or [0]
    since = versions[min(int(number or 1), len(versions)) - 1]
    return f'OTHER({symbol}, "{name}", {since}, {int(bool(twin))})\n'


Path(sys.argv[3]).write_text("".join(map(row, sorted(symbols - modelled))))
