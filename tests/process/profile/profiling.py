"""What the tests of profiles share."""

from harness import BUILD, ProcessTest

HERE = BUILD / "tests/process/profile"
MIB = 1 << 20


def plugin(name):
    return HERE / f"lib{name}.so"


def read_folded(path):
    lines = [line.rsplit(" ", 1) for line in path.read_text().splitlines()]
    stacks = {stack: int(size) for stack, size in lines}
    assert len(stacks) == len(lines), f"a stack is repeated: {lines}"
    return stacks


class ProfileCase(ProcessTest):
    def run_profiled(self, *arguments, program=HERE / "program", **options):
        settings = {"DEVALLOC_PROFILE": "profile", "DEVALLOC_STATS": "off"}
        return self.run_program(program, *arguments, **settings | options)

    def profile(self, *arguments, **options):
        self.assertEqual(self.run_profiled(*arguments, **options).stderr, "")
        return self.written()

    def written(self):
        return read_folded(self.folder / "profile")
