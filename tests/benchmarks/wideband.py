"""Error, time and memory of `estimate_paths` on hard channels. `make bench` runs this.

book/reference/benchmarks.md gives the method and the figures.
"""

import os
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import nfnotes as nf
from nfnotes import experiments as ex

SEEDS = 3


def peer_row(path, name):
    """The mean NMSE in dB of each method on one set of the peers' trials, and our median time."""
    with np.load(path) as file:
        data = {key.split("/")[1]: file[key] for key in file if key.startswith(f"{name}/")}
    link, errors, seconds = nf.Link(256, 1, nf.geometry.SPEED_OF_LIGHT / 3e-3), [], []
    for H, signs, Y in zip(data["H"], data["signs"], data["Y"], strict=True):
        pilots, started = nf.Pilots(signs / 16, np.ones((len(signs), 1))), time.perf_counter()
        found = nf.wideband.estimate_paths(Y, pilots, link, data["frequencies_hz"])
        seconds.append(time.perf_counter() - started)
        errors.append(nf.nmse(found.channel.ravel(), H.ravel()))
    means = zip(
        [*data["methods"], "nfnotes"], [*data["nmse"].mean(0), np.mean(errors)], strict=True
    )
    return {str(method): nf.to_db(mean) for method, mean in means}, np.median(seconds)


def softened(shaded):
    """The channels behind the post, with two knife edges shading the line of sight."""
    clear, channels = nf.street_paths(), shaded.H - shaded.H_los
    for H, direct, ue, (x, y, width) in zip(
        channels, clear.H_los, clear.ue_xy, shaded.posts, strict=True
    ):
        corners = [(x + i * width / 2, y + k * width / 2) for i in (-1, 1) for k in (-1, 1)]
        left, *_, right = sorted(corners, key=lambda at: (at[0] - ue[0]) / (ue[1] - at[1]))
        H += direct * (
            nf.knife_edge(clear.link, ue, left, "right") + nf.knife_edge(clear.link, ue, right)
        )
    return channels


def report(title, estimator, scenario, trials=16, **run):
    scores = [
        ex.compare({"": estimator}, scenario, trials=trials, seed=seed, **run)[""]
        for seed in range(SEEDS)
    ]
    errors = np.array([score.errors[:, -1] for score in scores])
    each = " ".join(f"{score.nmse_db:.1f}" for score in scores)
    print(
        f"{title:32}{nf.to_db(errors.mean()):6.1f} dB ({each}), worst {nf.to_db(errors.max()):.0f}"
        f" dB, {np.median([score.seconds for score in scores]):.2f} s",
        flush=True,
    )


def street():
    f, shaded = nf.wideband.subcarriers(nf.Link(), 2e9, 32), nf.street_paths(post=True)
    for post in (False, True):
        band = ex.Recorded(nf.street_paths(f, post=post).H[:, :, :1], 28e9, frequencies_hz=f)
        for slots in (48, 24):
            title = f"32 subcarriers, {slots} slots{', post' * post}"
            report(title, nf.wideband.estimate_paths, band, mu=slots / 192, snr_db=10)
    for title, channels in [("carrier, post", shaded.H), ("carrier, soft post", softened(shaded))]:
        report(title, nf.estimate_paths, ex.Recorded(channels, 28e9), snr_db=30)


def clusters():
    link = nf.Link(128, 1)
    f = nf.wideband.subcarriers(link, 4e8, 16)
    report("clusters, carrier", nf.estimate_paths, ex.Clustered(link=link), mu=0.5, snr_db=20)
    band = ex.Clustered(link=link, frequencies_hz=f, delay_spread_s=4e-9)
    report("clusters, band", nf.wideband.estimate_paths, band, trials=4, mu=0.25, snr_db=20)


def drift():
    """A line of sight whose phase turns evenly over the slots, which no component can describe."""
    link = nf.Link(192, 1)
    f, pilots = nf.wideband.subcarriers(link, 4e8, 32), nf.random_pilots(link, 48, rng=0)
    H = nf.wideband.los_channel(link, (1, 4), f)
    for degrees in (0, 0, 22):  # the first run also builds the search's grids
        turn = np.exp(1j * np.radians(np.linspace(-degrees, degrees, 48)))
        Y, started = nf.wideband.measure(H, pilots, 20, rng=1) * turn, time.perf_counter()
        found = nf.wideband.estimate_paths(Y, pilots, link, f)
        seconds, level = time.perf_counter() - started, nf.nmse_db(found.channel, H)
        print(f"drift of ±{degrees}°: {level:.0f} dB, {len(found.paths)} paths, {seconds:.2f} s")


def growth():
    link = nf.Link(192, 1)
    pilots = nf.random_pilots(link, 48, rng=0)
    for count in (32, 320):
        f, seconds = nf.wideband.subcarriers(link, 2e9, count), []
        for H in nf.street_paths(f).H[:5, :, :1]:
            seen = nf.wideband.measure(H, pilots, 10, rng=1), pilots, link, f
            started = time.perf_counter()
            nf.wideband.estimate_paths(*seen)
            seconds.append(time.perf_counter() - started)
        tracemalloc.start()
        nf.wideband.estimate_paths(*seen)
        mib = tracemalloc.get_traced_memory()[1] / 2**20
        print(f"{count} subcarriers: {np.median(seconds):.2f} s, {mib:.0f} MiB")
        tracemalloc.stop()


def peers():
    if not (path := os.environ.get("NFNOTES_PEER_TRIALS")):
        print("NFNOTES_PEER_TRIALS names no file, so the peers' trials are left out")
    for name in ["snr0", "snr10", "snr20", "split"] if path else []:
        errors, seconds = peer_row(path, name)
        print(name, *(f"{method} {db:.1f}," for method, db in errors.items()), f"{seconds:.2f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        peers()
        growth()
        drift()
        clusters()
        street()
