"""Writes 16 kHz samples from standard input as an AMR-WB file, with VisualOn's encoder."""

import ctypes
import sys

FRAME_BYTES = 640
mode = int(sys.argv[1])

library = ctypes.CDLL("libvo-amrwbenc.so.0")
library.E_IF_init.restype = ctypes.c_void_p
state = ctypes.c_void_p(library.E_IF_init())
frame = ctypes.create_string_buffer(64)
sys.stdout.buffer.write(b"#!AMR-WB\n")
while len(samples := sys.stdin.buffer.read(FRAME_BYTES)) == FRAME_BYTES:
    size = library.E_IF_encode(state, mode, samples, frame, 0)
    sys.stdout.buffer.write(frame.raw[:size])
