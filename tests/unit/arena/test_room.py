"""Random programs end the same with devalloc as on the driver alone, given the published room."""

import unittest

from harness import BUILD, ProcessTest

CLIENT = BUILD / "tests/unit/arena/random-client"
MIB = 1 << 20
PEAK = 1024 * MIB
ROOM = 64 * MIB + PEAK * 175 // 100
PROGRAMS = 30


class RoomTest(ProcessTest):
    def failures(self, memory, **options):
        done = self.run_program(CLIENT, PROGRAMS, DEVALLOC_SIM_MEMORY=memory, **options)
        seed, *counts = done.stdout.splitlines()
        print(seed)
        return [int(count) for count in counts]

    def test_the_programs_fill_the_device_of_the_driver_alone(self):
        self.assertEqual(self.failures(PEAK, preload=False), [0] * PROGRAMS)
        self.assertTrue(any(self.failures(PEAK - 16 * MIB, preload=False)))

    def test_they_fit_with_devalloc(self):
        for settings in (
            {},
            {"DEVALLOC_FREE": "deferred"},
            {"DEVALLOC_FREE": "immediate"},
            {"DEVALLOC_STRATEGY": "best-fit"},
        ):
            with self.subTest(**settings):
                self.assertEqual(self.failures(ROOM, **settings), [0] * PROGRAMS)


if __name__ == "__main__":
    unittest.main()
