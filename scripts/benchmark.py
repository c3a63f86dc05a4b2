"""Runs bandskim beside WSJT-X's deepest decoder on the same slots, each on one core.

With a folder, it compares what the two find in the WAV files there. Without one, it simulates a band of strangers on
both sides of the threshold, and so also counts false decodes and measures sensitivity.
"""

import argparse
import json
import os
import random
import re
import resource
import string
import subprocess
import tempfile
import wave
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

RATE_HZ = 12_000
NOISE_RMS = 300.0
PREFIXES = ["K", "W", "N", "G", "F", "DL", "JA", "EA", "VK", "SP", "PA", "VE"]
Samples = NDArray[np.float64]
Slots = list[set[str]]
"""The messages of each slot."""


@dataclass(frozen=True)
class Mode:
    peer: str | None
    """WSJT-X's command, if it finds many signals of this mode in one slot."""
    period_s: float
    lanes_hz: range
    """Where simulated signals go, clear of each other."""
    snrs_db: range
    is_beacon: bool = False


MODES = {
    "ft8": Mode("jt9 -8 -d 3", 15, range(300, 2800, 100), range(-26, -16)),
    "ft4": Mode("jt9 -5 -d 3", 7.5, range(300, 2800, 160), range(-22, -13)),
    "wspr": Mode("wsprd -C 500 -o 4 -d", 120, range(1405, 1600, 12), range(-37, -27), is_beacon=True),
    "fst4w-120": Mode("jt9 -W -p 120 -f 1500 -F 100 -d 3", 120, range(1410, 1590, 20), range(-37, -29), is_beacon=True),
    "fst4-60": Mode("jt9 -7 -p 60 -L 900 -H 1700 -d 3", 60, range(1000, 1600, 50), range(-32, -24)),
    "jt9": Mode("jt9 -9 -S 200 -d 3", 60, range(400, 2600, 100), range(-33, -23)),
    "jt65a": Mode("jt9 -6 -d 3", 60, range(400, 2600, 300), range(-30, -22)),
    "jt4a": Mode(None, 60, range(400, 2600, 200), range(-28, -21)),
    "q65-30a": Mode(None, 30, range(400, 2600, 350), range(-30, -23)),
    "q65-60a": Mode(None, 60, range(400, 2600, 200), range(-33, -26)),
    "qra64a": Mode(None, 60, range(400, 2600, 200), range(-31, -24)),
}


@dataclass(frozen=True)
class Result:
    slots: Slots
    cpu_s: float


def timed(command: list[str], folder: Path) -> tuple[str, float]:
    """What a command prints, and the CPU time that it takes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != 0:
        raise SystemExit(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout, (after.ru_utime - before.ru_utime) + (after.ru_stime - before.ru_stime)


def comparable(message: str) -> str:
    """Decoders learn hashed calls at different moments, so those are left blank."""
    return " ".join("<>" if word.startswith("<") else word for word in message.split())


def run_bandskim(binary: Path, mode: str, depth: str, files: list[Path], scratch: Path) -> Result:
    options = ["--mode", mode, "--depth", depth, "--threads", "1", "--json"]
    printed, cpu_s = timed([str(binary), "decode", *options, *map(str, files)], scratch)
    spots = [json.loads(line) for line in printed.splitlines()]
    return Result(
        [{comparable(spot["message"]) for spot in spots if spot["file"] == str(file)} for file in files], cpu_s
    )


def peer_messages(printed: str) -> set[str]:
    """Both programs print five columns and then the message; jt9 may add marks after a run of spaces."""
    rows = [line.split(maxsplit=5) for line in printed.splitlines() if re.match(r"\S+ +-?\d+ +-?\d+\.\d", line)]
    return {comparable(row[5].split("   ")[0]) for row in rows if len(row) == 6}


def run_peer(command: list[str], files: list[Path], scratch: Path) -> Result:
    if command[0] == "wsprd":
        runs = [timed([*command, str(file)], scratch) for file in files]
        return Result([peer_messages(printed) for printed, _ in runs], sum(cpu_s for _, cpu_s in runs))
    # An untimed first run stores its FFT plans, which a running station has too.
    timed([*command, str(files[0])], scratch)
    printed, cpu_s = timed([*command, *map(str, files)], scratch)
    return Result([peer_messages(part) for part in printed.split("<DecodeFinished>")[: len(files)]], cpu_s)


def stranger(mode: Mode) -> str:
    """A message whose calls have not been heard before, so that no memory helps."""
    first, second = (
        random.choice(PREFIXES) + random.choice(string.digits) + "".join(random.choices(string.ascii_uppercase, k=3))
        for _ in range(2)
    )
    grid = "".join(random.choices("DEFGHIJKLMNOP", k=2) + random.choices(string.digits, k=2))
    return f"{first} {grid} 30" if mode.is_beacon else f"{first} {second} {grid}"


def encoded(binary: Path, mode: str, message: str, audio_hz: float, scratch: Path) -> Samples:
    """One slot that holds the message at unit power."""
    path = scratch / "signal.wav"
    timed([str(binary), "encode", "--mode", mode, "--freq", str(audio_hz), "--output", str(path), message], scratch)
    with wave.open(str(path)) as file:
        samples: Samples = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(np.float64)
    path.unlink()
    return samples * float(np.sqrt(2) / np.abs(samples).max())


def simulate(
    binary: Path, name: str, count: int, is_empty: bool, scratch: Path
) -> tuple[list[Path], list[dict[str, int]]]:
    """The files of `count` slots in white noise, and the SNR of each message in each."""
    mode, noise = MODES[name], np.random.default_rng(random.getrandbits(32))
    files, truth = [], []
    for index in range(count):
        audio = noise.normal(0, NOISE_RMS, round(mode.period_s * RATE_HZ))
        sent = {} if is_empty else {stranger(mode): random.choice(mode.snrs_db) for _ in mode.lanes_hz}
        for (message, snr_db), lane_hz in zip(sent.items(), mode.lanes_hz, strict=False):
            signal = encoded(binary, name, message, lane_hz + random.uniform(0, mode.lanes_hz.step / 4), scratch)
            level = NOISE_RMS * np.sqrt(2500 / (RATE_HZ / 2) * 10 ** (snr_db / 10))
            audio += np.roll(signal, random.randrange(RATE_HZ // 2)) * level
        start = datetime(2026, 1, 1, 12, tzinfo=UTC) + timedelta(seconds=index * mode.period_s)
        files.append(scratch / f"{start:%y%m%d_%H%M}{f'{start:%S}' if mode.period_s < 60 else ''}.wav")
        with wave.open(str(files[-1]), "wb") as file:
            file.setparams((1, 2, RATE_HZ, 0, "NONE", ""))
            file.writeframes(audio.round().astype("<i2").tobytes())
        truth.append(sent)
    return files, truth


def shares_decoded(result: Result, truth: list[dict[str, int]], snrs_db: range) -> list[float]:
    trials = [
        (snr, float(message in found))
        for sent, found in zip(truth, result.slots, strict=True)
        for message, snr in sent.items()
    ]
    return [float(np.mean([hit for snr, hit in trials if snr == snr_db] or [float("nan")])) for snr_db in snrs_db]


def threshold_db(shares: list[float], snrs_db: range) -> float:
    """The SNR at which half decode, from the area above the curve."""
    return snrs_db.start - 0.5 + sum(1 - share for share in shares)


def plot(path: Path, curves: dict[str, dict[str, list[float]]]) -> None:
    figure = Figure(figsize=(3.6 * len(curves), 3.2), layout="constrained")
    for axes, (name, shares) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        for decoder, values in shares.items():
            colour = None if decoder.startswith("bandskim") else "#888888"
            axes.plot(list(MODES[name].snrs_db), [100 * value for value in values], "o-", color=colour, label=decoder)
        axes.set(title=name.upper(), xlabel="SNR in 2500 Hz, dB", ylabel="decoded, %")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def figures(result: Result, peer: Result | None, truth: list[dict[str, int]]) -> list[str]:
    count = sum(map(len, result.slots))
    phrases = [f"{count} decodes", f"{result.cpu_s / len(result.slots):.3f} CPU s a slot"]
    if truth:
        phrases.append(f"{sum(len(found - set(sent)) for found, sent in zip(result.slots, truth, strict=True))} false")
    if peer and peer is not result:
        missed = sum(len(theirs - ours) for ours, theirs in zip(result.slots, peer.slots, strict=True))
        more = count / max(sum(map(len, peer.slots)), 1)
        speed = peer.cpu_s / result.cpu_s
        phrases.append(f"{more:.2f} times the peer's decodes ({missed} missed) at {speed:.1f} times its speed")
    return phrases


def compare(name: str, arguments: argparse.Namespace, scratch: Path) -> dict[str, list[float]]:
    """Prints the table for one mode. Gives each decoder's sensitivity curve, if the band was simulated."""
    mode, binary = MODES[name], arguments.binary.resolve()
    truth: list[dict[str, int]] = []
    if arguments.folder:
        files = sorted(path.resolve() for path in arguments.folder.rglob("*") if path.suffix.lower() == ".wav")
        if not files:
            raise SystemExit(f"{arguments.folder} holds no WAV file; name a folder of slots that WSJT-X saved")
    else:
        files, truth = simulate(binary, name, arguments.slots, arguments.noise, scratch)
    depths = arguments.depth or ["normal"]
    results = {f"bandskim {depth}": run_bandskim(binary, name, depth, files, scratch) for depth in depths}
    peer = None
    if mode.peer and not arguments.no_peer:
        peer = results[mode.peer.split()[0]] = run_peer(mode.peer.split(), files, scratch)

    curves = {decoder: shares_decoded(result, truth, mode.snrs_db) for decoder, result in results.items() if any(truth)}
    print(f"\n{name}, {len(files)} slots")
    for decoder, result in results.items():
        threshold = [f"half at {threshold_db(curves[decoder], mode.snrs_db):.1f} dB"] if curves else []
        print(f"  {decoder + ':':<17}{', '.join(figures(result, peer, truth) + threshold)}")
    return curves


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="recordings of one mode, a slot to a file, at 12 kHz")
    parser.add_argument("--mode", type=str.lower, choices=MODES, action="append", help="may be repeated; default ft8")
    parser.add_argument("--depth", choices=["fast", "normal", "deep"], action="append", help="may be repeated")
    parser.add_argument("--no-peer", action="store_true", help="leave out WSJT-X, which takes most of the time")
    parser.add_argument("--slots", type=int, default=10, help="how many slots to simulate")
    parser.add_argument("--noise", action="store_true", help="simulate no signals, so that every decode is false")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the share decoded against SNR")
    parser.add_argument("--binary", type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.plot and (arguments.folder or arguments.noise):
        parser.error("--plot needs the known SNRs of a simulated band; leave out the folder and --noise")
    if arguments.slots < 1:
        parser.error("--slots must be at least 1")

    random.seed(arguments.seed)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    curves = {}
    for name in arguments.mode or ["ft8"]:
        with tempfile.TemporaryDirectory() as scratch:
            curves[name] = compare(name, arguments, Path(scratch))
    if arguments.plot:
        plot(arguments.plot, curves)


if __name__ == "__main__":
    main()
