"""Writes week.csv: a made-up week of hourly traffic in Gbit/s, with an evening peak and noise."""

import math
import random
from datetime import datetime, timedelta
from pathlib import Path

PEAKS = {
    ("port", "north"): 130,
    ("port", "south"): 110,
    ("north", "south"): 45,
    ("port", "hills"): 35,
    ("port", "lakes"): 40,
    ("port", "coast"): 45,
    ("north", "lakes"): 15,
}
UPSTREAM_SHARE = 0.3


def main() -> None:
    rng = random.Random(1)
    peaks = PEAKS | {(b, a): UPSTREAM_SHARE * rate for (a, b), rate in PEAKS.items()}
    lines = [",".join(["time", *(f"{a}->{b}" for a, b in peaks)])]
    for hour in range(7 * 24):
        time = datetime(2025, 3, 3) + timedelta(hours=hour)
        level = 0.6 + 0.4 * math.cos(2 * math.pi * (time.hour - 17) / 24)
        rates = (f"{peak * level * rng.lognormvariate(0, 0.05):.1f}" for peak in peaks.values())
        lines.append(",".join([f"{time:%Y-%m-%d %H:%M}", *rates]))
    Path(__file__).with_name("week.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
