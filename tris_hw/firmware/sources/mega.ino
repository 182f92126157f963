// A tris-hw surface controller for the Arduino Mega 2560. Choose that board, and upload.
//
// mega.c holds main() and drives the pins, tris.c speaks the protocol, and tris_map.h describes
// the surface. Add no code that uses interrupts: it would move the slots' edges.
