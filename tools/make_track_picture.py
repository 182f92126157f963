"""Follow a walker on the simulator while two pictures are sent, and draw docs/images/track.png.

Run it as `python -m tools.make_track_picture`.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

from tools import walks
from tools.bench_sensing import Trial
from tools.make_send_picture import COLOURS, IMAGES
from tris_hw.runs.folder import RunFolder

DURATION_S = 7.0
WALKER = walks.walker(
    [0, 2.5, 3.3, 5.2, 7.5], [(-2.2, 2.6), (-0.5, 4.7), (-0.5, 4.7), (0.8, 3), (2.6, 4)]
)


def main() -> None:
    files = [IMAGES / f"{user.replace(' ', '-')}.png" for user in COLOURS]
    with tempfile.TemporaryDirectory() as runs:
        trial = Trial("indoor", 1, Path(runs))
        with trial.lab(scatterers=[WALKER]) as lab, walks.witnessing() as witness:
            track = lab.track(DURATION_S, calibration=trial.calibration, send=files)
        steps = RunFolder(track.run_dir).journal()
        air, arrived = walks.Air(witness, track), []
        for user in range(len(files)):
            direct, scattered = air.received(user)
            content = air.delivers(direct + scattered, user, trial.rng)
            assert content == files[user].read_bytes()
            (path := Path(runs, "arrived.png")).write_bytes(content)
            arrived.append(imread(path))

    def column(key: str) -> list[float]:
        return [np.nan if step[key] is None else step[key] for step in steps]

    figure = Figure(figsize=(7.6, 4.3), layout="constrained")
    figure.suptitle("One signal follows a walker and carries two pictures (simulated room)")
    axes = figure.subplots(2, 2, width_ratios=[3, 1])
    (azimuth, speed), time_s = axes[:, 0], np.linspace(0, track.duration_s, 300)
    truths = [witness.simulator.true_target(0, moment_s) for moment_s in time_s]
    cuts_dbm, cut_deg = (
        np.transpose(column("cut_dbm")),
        track.run.manifest["track"]["cut_azimuth_deg"],
    )
    edges = [0, *column("time_s")], np.append(cut_deg, cut_deg[-1] + 2) - 1
    wash = azimuth.pcolormesh(*edges, cuts_dbm, cmap="Greys", vmin=-48, vmax=-30)
    figure.colorbar(wash, label="predicted power (dBm)", pad=0.02)
    azimuth.plot(time_s, np.degrees([t.azimuth_rad for t in truths]), "k", lw=1, label="walker")
    azimuth.plot(column("time_s"), column("azimuth_deg"), ".", color="#009E73", label="track")
    azimuth.set(ylabel="azimuth (deg)")
    speed.plot(time_s, [t.speed_m_s for t in truths], "k", lw=1, label="true walker")
    speed.plot(column("echo_time_s"), column("speed_m_s"), ".", color="#009E73", label="track")
    speed.set(xlabel="time (s)", ylabel="speed away (m/s)", xlim=azimuth.get_xlim())
    speed.legend(frameon=False, loc="lower left")
    for picture, image, user in zip(
        axes[:, 1], arrived, track.run.manifest["track"]["users"], strict=True
    ):
        picture.imshow(image)
        picture.set(xticks=[], yticks=[])
        picture.set_title(f"Received by {user['name']}, {user['azimuth_deg']:.0f}°", fontsize=9)
    figure.savefig(IMAGES / "track.png", dpi=90)


if __name__ == "__main__":
    main()
