"""Make the README's two small pictures, send them on the simulator, and draw what arrived.

`python -m tools.make_send_picture` writes user-1.png, user-2.png and send.png in docs/images.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave

from tris_hw import Lab
from tris_hw.results.delivery import ReceptionEntry

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
COLOURS = {"user 1": ("Blues", "#0072B2"), "user 2": ("Oranges", "#D55E00")}


def main() -> None:
    with tempfile.TemporaryDirectory() as runs, Lab(ROOT / "lab.yaml", runs_dir=runs) as lab:
        angles_deg = np.linspace(-70, 70, 96)
        beams_dbm = lab.plan().predict(angles_deg, angles_deg[:, None])
        files = [IMAGES / f"{user.replace(' ', '-')}.png" for user in COLOURS]
        for file, (name, (palette, _)) in zip(files, COLOURS.items(), strict=True):
            level_db, steps = (
                beams_dbm[name] - beams_dbm[name].max(),
                colormaps[palette].resampled(8),
            )
            imsave(file, level_db, vmin=-32, vmax=0, cmap=steps, metadata={"Software": ""})
        sent = lab.send(files, "16qam")

        figure = Figure(figsize=(6.6, 4.7), layout="constrained")
        figure.suptitle("Two pictures at once, on one frequency (simulated)")
        entries = ReceptionEntry.among(sent.run.journal)
        for axes, file, user, entry in zip(
            figure.subplots(2, 3), files, sent.users, entries, strict=True
        ):
            assert user.path and entry.received is not None
            axes[0].imshow(imread(file))
            axes[1].plot(
                entry.received.real, entry.received.imag, ".", ms=1.5, color=COLOURS[user.user][1]
            )
            axes[1].set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect=1)
            axes[2].imshow(imread(sent.run_dir / user.path))
            titles = f"Sent to {user.user}", f"16-QAM, EVM {user.evm_db:.0f} dB", "Received"
            for each, title in zip(axes, titles, strict=True):
                each.set(xticks=[], yticks=[])
                each.set_title(title, fontsize=10)
        figure.savefig(IMAGES / "send.png", dpi=90)


if __name__ == "__main__":
    main()
