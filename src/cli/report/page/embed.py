#!/usr/bin/env python3
"""Writes the report's page as a C array, with each file that it names as @NAME.EXT@ in place."""

import re
import sys
from pathlib import Path

output, template = map(Path, sys.argv[1:3])
page = re.sub(
    rb"@(\w+\.\w+)@",
    lambda match: (template.parent / match[1].decode()).read_bytes(),
    template.read_bytes(),
)
letters = ",\n".join(f"'\\x{byte:02x}'" for byte in page)
output.write_text(f"const char da_page[] = {{\n{letters}, 0}};\n")
