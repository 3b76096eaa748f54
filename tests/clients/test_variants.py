"""The hook table against cudaTypedefs.h of the newest runtime that scripts/setup pins."""

import re
import sys
import unittest

from preloading import ENTRY_POINTS, PreloadTest, Variant, hook_table

from harness import DEPS, ROOT, installed

HEADERS = DEPS / "runtime-13/nvidia/cu13/include"


def header(name):
    return installed(HEADERS / name).read_text()


def variants_in(typedefs):
    """Maps each variant to its parameters."""
    found = re.findall(
        r"\*\s*PFN_(\w+?)_v(\d+)(_pt[sd][sz])?\s*\)\s*\((.*?)\);", typedefs, re.DOTALL
    )
    return {Variant(name, int(since), bool(stream)): rest for name, since, stream, rest in found}


def unknown_variants(typedefs):
    left_alone = re.findall(r"ROW\((\w+), (\d+)\)", ENTRY_POINTS)
    known = {variant for variant, _ in hook_table().values()}
    known |= {Variant(name, int(since), False) for name, since in left_alone}
    names = {variant.name for variant in known}
    return {
        variant
        for variant in variants_in(typedefs).keys() - known
        if variant.name in names or variant.name.startswith(("cuStreamBegin", "cuStreamEnd"))
    }


class Variants(PreloadTest):
    def test_the_table_knows_every_variant(self):
        self.assertEqual(unknown_variants(header("cudaTypedefs.h")), set())

    def test_a_new_variant_would_be_noticed(self):
        added = (
            "typedef CUresult (CUDAAPI *PFN_cuMemFree_v14000)(CUdeviceptr dptr, int flags);\n"
            "typedef CUresult (CUDAAPI *PFN_cuStreamBeginOther_v14000_ptsz)(CUstream stream);\n"
            "typedef CUresult (CUDAAPI *PFN_cuMemcpy_v14000_ptds)(void);\n"
        )
        expected = {("cuMemFree", 14000, False), ("cuStreamBeginOther", 14000, True)}
        self.assertEqual(unknown_variants(added), expected)

    def test_every_typedef_is_read(self):
        typedefs = header("cudaTypedefs.h")
        self.assertEqual(
            len(variants_in(typedefs)), len(set(re.findall(r"\*\s*(PFN_\w+)", typedefs)))
        )

    def test_each_hook_has_as_many_parameters_as_its_variant(self):
        declared = variants_in(header("cudaTypedefs.h"))
        for symbol, (variant, parameters) in hook_table().items():
            with self.subTest(symbol):
                self.assertEqual(parameters.count(","), declared[variant].count(","))

    def test_the_table_claims_no_newer_version_than_it_is_checked_against(self):
        claimed = re.search(r"DA_KNOWN_VERSION (\d+)", ENTRY_POINTS)[1]
        self.assertEqual(claimed, re.search(r"define CUDA_VERSION (\d+)", header("cuda.h"))[1])

    def test_every_variant_resolves_to_its_own_hook_or_to_the_driver(self):
        questions = [
            f"{name},{since},{flags}"
            for name, since, _ in variants_in(header("cudaTypedefs.h"))
            for flags in (0, 1, 2)
        ]
        script = ROOT / "tests/clients/resolver_client.py"
        look_ups = self.spy_on(
            sys.executable, script, *questions, asker="", DEVALLOC_SIM_DRIVER_VERSION=13050
        )
        self.assertGreaterEqual(len(look_ups), len(questions))
        self.assert_given(
            look_ups,
            "cuStreamBeginCaptureToCig",
            13010,
            "cuStreamBeginCaptureToCig",
            "cuStreamBeginCaptureToCig_ptsz",
        )


if __name__ == "__main__":
    unittest.main()
