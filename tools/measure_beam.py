"""An example measurement script: calibrate, deploy, sweep the pattern and send data.

python measure_beam.py lab.yaml
"""

import sys

from tris_hw import Lab, TrisError


def main(config: str) -> int:
    with Lab.open(config) as lab:  # feed off and surface safe on the way out, whatever happens
        calibration = lab.calibrate()
        deployment = lab.deploy(calibration=calibration)
        pattern = lab.measure_pattern(azimuth_deg=range(-45, 46, 5))
        link = lab.measure_link("16qam")

    print("Simulated bench." if deployment.simulated else "Real bench.")
    print(f"Stuck units: {calibration.stuck_units.tolist() or 'none'}")
    print(f"Requirements met: {deployment.requirements_met}")
    for trace, level_db in pattern.measured_db.items():
        print(f"{trace}: strongest at {pattern.azimuth_deg[level_db.argmax()]:g} deg")
    for user, (evm_db, errors) in enumerate(zip(link.evm_db, link.bit_errors, strict=True), 1):
        if evm_db is not None:
            print(f"user {user}: EVM {evm_db:.1f} dB, {errors} bit errors")
    print(f"Pattern: {pattern.run_dir / 'pattern.csv'}")
    return 4 if deployment.requirements_met is False else 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "lab.yaml"))
    except TrisError as error:
        print(error, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        sys.exit(error.exit_code)
