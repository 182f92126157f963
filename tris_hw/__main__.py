"""`python -m tris_hw`, for where the script is not on the PATH."""

from tris_hw.cli import main

if __name__ == "__main__":
    main(prog_name="tris-hw")
