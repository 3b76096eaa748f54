"""FFmpeg sends video frames to the simulated device and back. Their checksums must not change."""

import shutil
import unittest

from preloading import PreloadTest

from harness import installed

FRAMES = 60
# `reverse` holds every frame on the device at once, so each needs an allocation of its own.
ROUND_TRIPS = "hwupload_cuda,hwdownload", "hwupload_cuda,reverse,reverse,hwdownload"
SETTINGS = (
    {"DEVALLOC_FREE": "deferred"},
    {"DEVALLOC_BACKING": "vmm"},
    {"DEVALLOC_CHECK": "poison,guard"},
)


def command(size, pixels, round_trip):
    return [
        *(installed(shutil.which("ffmpeg")), "-v", "error"),
        *("-f", "lavfi", "-i", f"testsrc2=size={size}:rate={FRAMES}:duration=1"),
        *("-vf", f"format={pixels},{round_trip},format={pixels}", "-f", "framemd5", "-"),
    ]


class FFmpeg(PreloadTest):
    def check(self, size, pixels):
        expected = self.run_program(*command(size, pixels, "null"), preload=False).stdout
        self.assertEqual(expected.count("\n0,"), FRAMES)
        for round_trip in ROUND_TRIPS:
            for options in {"preload": False}, {}, *SETTINGS:
                with self.subTest(round_trip, **options):
                    done = self.run_program(
                        *command(size, pixels, round_trip), DEVALLOC_STATS="off", **options
                    )
                    self.assertEqual((done.stdout, done.stderr), (expected, ""))

    def test_planar_frames(self):
        self.check("320x240", "yuv420p")

    def test_frames_whose_rows_are_padded(self):
        self.check("354x202", "nv12")

    def test_held_frames_share_regions(self):
        _, stats = self.run_for_stats(*command("320x240", "yuv420p", ROUND_TRIPS[1]))
        self.assert_served(stats, FRAMES, most_from_driver=FRAMES // 2)


if __name__ == "__main__":
    unittest.main()
