"""Four ranks under Open MPI share blocks by IPC."""

import json
import shutil
import unittest

from preloading import PreloadTest

from harness import BUILD, SHIM, installed

# Shared memory and the loopback interface only, however few the cores and whoever the user.
ON_THIS_MACHINE = (
    "-n 4 --host localhost:4 --oversubscribe --bind-to none --allow-run-as-root "
    "--mca plm_rsh_agent false --mca pml ob1 --mca btl self,vader --mca osc sm "
    "--mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
)


class Ranks(PreloadTest):
    def launch(self, *arguments, **options):
        mpirun, ranks = shutil.which("mpirun"), BUILD / "tests/clients/ranks"
        command = installed(mpirun), *ON_THIS_MACHINE.split(), *arguments, installed(ranks)
        self.assertEqual(self.run_program(*command, **options).stdout, "done\n" * 4)

    def assert_a_file_for_each_rank(self):
        names = sorted(path.name for path in self.folder.iterdir())
        self.assertEqual(names, [f"rank{rank}.json" for rank in range(4)])
        for rank, name in enumerate(names):
            self.assert_served(json.loads((self.folder / name).read_text()), 5 + rank)

    def test_without_the_shim(self):
        self.launch(preload=False)

    def test_preloaded_into_the_ranks(self):
        self.launch("-x", f"LD_PRELOAD={SHIM}", "-x", "DEVALLOC_STATS=rank%r.json", preload=False)
        self.assert_a_file_for_each_rank()

    def test_preloaded_into_the_launcher_too(self):
        self.launch(DEVALLOC_STATS="rank%r.json")
        self.assert_a_file_for_each_rank()


if __name__ == "__main__":
    unittest.main()
