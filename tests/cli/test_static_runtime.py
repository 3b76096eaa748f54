"""What the command makes of a program that nvcc has linked in its default way, and stripped."""

import unittest

from command_test import PROGRAMS, CommandTest


class StaticRuntime(CommandTest):
    def test_it_is_recognised_and_cannot_be_simulated(self):
        program = self.nvcc_program(PROGRAMS / "static_runtime")
        self.assertIn("-cudart shared", self.refusal("run", "--simulate", program))
        text = self.devalloc("doctor", "--simulate", program, status=1).stdout
        self.assertRegex(text, r"(?s)static CUDA runtime.*-cudart\s+shared.*1 problem")


if __name__ == "__main__":
    unittest.main()
