"""The controller for microcontrollers: a C core in sources/, and sketches made from it."""
