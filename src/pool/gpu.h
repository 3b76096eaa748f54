/* Telling the statistics which physical GPU is behind a device number. */
#pragma once

/* Asks the driver at the first call for each device. Thread-safe, and never waits. */
void da_note_gpu(int device);
