"""Search the 32 s around GW150914 with the stock pycbc_inspiral and pycbc_search.ini.

The strain comes from a GWOSC HDF5 file if one is given, and otherwise from gwosc.org.
"""

import argparse
import configparser
import itertools
import subprocess
import sys
from pathlib import Path

import h5py
from gwpy.timeseries import TimeSeries

START, END = 1126259447, 1126259479
MASSES = [26.0, 32.0, 38.0, 44.0]


def load_strain(path, detector):
    try:
        if path is None:
            return TimeSeries.fetch_open_data(detector, START, END)
        return TimeSeries.read(path, format="hdf5.gwosc")
    except (OSError, KeyError) as error:
        raise SystemExit(f"cannot get the strain from {path or 'GWOSC'}: {error}") from None


def write_bank(path):
    lighter, heavier = zip(*itertools.combinations_with_replacement(MASSES, 2), strict=True)
    columns = {"mass1": heavier, "mass2": lighter}
    for name, value in (("spin1z", 0.0), ("spin2z", 0.0), ("f_lower", 25.0)):
        columns[name] = [value] * len(heavier)
    with h5py.File(path, "w") as bank:
        bank.attrs["parameters"] = list(columns)
        bank.update(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="a GWOSC HDF5 file")
    parser.add_argument("--detector", default="H1", help="default: %(default)s")
    parser.add_argument("--outdir", type=Path, default="outdir", help="default: %(default)s")
    arguments = parser.parse_args()
    detector, folder = arguments.detector, arguments.outdir

    strain = load_strain(arguments.file, detector)
    folder.mkdir(parents=True, exist_ok=True)
    strain.name = strain.channel = f"{detector}:STRAIN"
    (folder / "strain.gwf").unlink(missing_ok=True)
    strain.write(str(folder / "strain.gwf"))
    write_bank(folder / "bank.hdf")

    configuration = configparser.ConfigParser()
    configuration.read(Path(__file__).with_suffix(".ini"))
    options = dict(configuration["inspiral"])
    padding = int(options["pad-data"])
    options |= {
        "frame-files": "strain.gwf",
        "channel-name": f"{detector}:STRAIN",
        "gps-start-time": int(strain.span[0]) + padding,
        "gps-end-time": int(strain.span[1]) - padding,
        "bank-file": "bank.hdf",
        "output": f"{detector}-triggers.hdf",
    }
    words = " ".join(f"--{key} {value}" for key, value in options.items())
    print("pycbc_inspiral", words, flush=True)
    program = Path(sys.executable).with_name("pycbc_inspiral")
    subprocess.run([program, *words.split()], cwd=folder, check=True)

    with h5py.File(folder / options["output"]) as file:
        triggers = file[detector]
        if "snr" not in triggers:
            raise SystemExit("No trigger passed the threshold.")
        snr, time = max(zip(triggers["snr"][:], triggers["end_time"][:], strict=True))
    print(f"Loudest trigger: SNR {snr:.1f} at GPS {time:.3f}")


if __name__ == "__main__":
    main()
