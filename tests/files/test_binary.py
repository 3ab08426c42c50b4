"""HDF5, GWF and .npy files, as GWOSC and the hosts write them, whole and broken."""

import gzip
import shutil

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict

import real_data
from cli_tools import GPS, RATE, refusal, white, write_gwosc
from wavpsd._files.joining import join
from wavpsd._files.reading import read_file
from wavpsd._files.recording import Stored

STRAIN = white(2)
TIMES = GPS + np.arange(STRAIN.size) / RATE
AWKWARD_NAME = "Données d'été [1]*.DAT"


def series(name="H1:TEST", samples=STRAIN):
    return TimeSeries(samples, sample_rate=RATE, t0=GPS, name=name, channel=name)


def write_datasets(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


def write_channels(path, *names):
    decoys = {name: series(name, STRAIN[::-1].copy()) for name in names[1:]}
    TimeSeriesDict({**decoys, names[0]: series(names[0])}).write(str(path))


def write_labelled(path, *, dataset=(), group=(), file=(), **beside):
    with h5py.File(path, "w") as hdf5:
        hdf5.update({"run/data": STRAIN} | {f"run/{name}": beside[name] for name in beside})
        for item, attributes in (("run/data", dataset), ("run", group), ("/", file)):
            hdf5[item].attrs.update(attributes)


WRITERS = {
    "fs.h5": lambda path: write_labelled(path, dataset={"fs": RATE, "t0": GPS}),
    "group.h5": lambda path: write_labelled(path, group={"dt": 1 / RATE, "GPSstart": GPS}),
    "file.h5": lambda path: write_labelled(path, file={"Sample Rate": [RATE], "epoch": GPS}),
    "text.h5": lambda path: write_labelled(
        path, dataset={"sampling_frequency": np.bytes_("1024 Hz"), "start_time": str(GPS)}
    ),
    "nearest.h5": lambda path: write_labelled(
        path, dataset={"delta_t": 0.000976562}, file={"fs": 16, "gps_start": GPS, "gps": GPS + 1}
    ),
    "scalars.h5": lambda path: write_labelled(path, fs=RATE, t0=[GPS]),
    "elapsed.h5": lambda path: write_labelled(path, time=TIMES - GPS, file={"t0": GPS}),
    "scalars.npz": lambda path: np.savez(path, data=STRAIN, fs=RATE, t0=GPS, ifo="H1"),
    "times.npz": lambda path: np.savez_compressed(path, strain=STRAIN, t=TIMES, dq=TIMES > 0),
    "unnamed.npz": lambda path: np.savez(path, TIMES, STRAIN),
    "table.npz": lambda path: np.savez(path, np.c_[TIMES, STRAIN]),
    "pickled notes.npz": lambda path: np.savez(path, notes={"a": 1}, h=STRAIN, times=TIMES),
    "gwosc.hdf5": lambda path: write_gwosc(path, STRAIN),
    "gwpy.h5": lambda path: series().write(str(path)),
    "gwpy in ms.h5": lambda path: write_labelled(
        path, dataset={"x0": 1e3 * GPS, "dx": 1e3 / RATE, "xunit": "ms"}
    ),
    "gwpy.txt": lambda path: series().write(str(path)),
    "gwpy.csv": lambda path: series().write(str(path)),
    "gwpy.gwf": lambda path: series().write(str(path)),
    "several.gwf": lambda path: write_channels(path, "H1:GDS-CALIB_STRAIN", "H1:ODC"),
    "virgo.gwf": lambda path: write_channels(path, "V1:Hrec_hoft_16384Hz", "V1:DQ"),
    "several.h5": lambda path: write_channels(path, "H1:GDS-CALIB_STRAIN", "H1:ODC"),
    "pycbc.hdf": lambda path: series().to_pycbc().save(str(path)),
    "group.hdf": lambda path: series().to_pycbc().save(str(path), group="H1/strain"),
    "pycbc.npy": lambda path: series().to_pycbc().save(str(path)),
    "pycbc.txt": lambda path: series().to_pycbc().save(str(path)),
    "datasets.h5": lambda path: write_datasets(path, time=TIMES, h=STRAIN),
    "rows.npy": lambda path: np.save(path, [TIMES, STRAIN]),
    "fields.npy": lambda path: np.save(path, np.rec.fromarrays([STRAIN, TIMES], names="h,t")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_strain_under_any_name(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = read_file((tmp_path / name).rename(tmp_path / AWKWARD_NAME))
    assert (recording.sample_rate, recording.start) == (RATE, GPS)
    np.testing.assert_array_equal(recording.samples, STRAIN)


@pytest.mark.parametrize(
    ("stem", "channel"),
    [
        ("H-H1_GWOSC_4KHZ_R1-1126259447-32", "H1:GWOSC-4KHZ_R1_STRAIN"),
        ("H-H1_LOSC_4_V2-1126259446-32", "H1:LOSC-STRAIN"),
    ],
)
def test_gwosc_frames_and_hdf5_agree(stem, channel):
    frame = read_file(real_data.path(f"{stem}.gwf"))
    hdf5 = read_file(real_data.path(f"{stem}.hdf5"), channel)
    assert frame.channel == channel
    assert frame.detector == hdf5.detector == "H1"
    assert frame.span == hdf5.span
    np.testing.assert_array_equal(frame.samples, real_data.strain(f"{stem}.hdf5"))
    np.testing.assert_array_equal(frame.samples, hdf5.samples)


@pytest.mark.parametrize("name", ["gwosc.hdf5", "gwpy.h5", "group.hdf"])
def test_a_lazy_read_is_cropped_and_sliced_without_loading(tmp_path, name):
    WRITERS[name](tmp_path / name)
    recording = join([(name, read_file(tmp_path / name, lazy=True))], GPS + 1, GPS + 1.5)
    assert isinstance(recording.samples, Stored)
    assert recording.span == (GPS + 1, GPS + 1.5)
    np.testing.assert_array_equal(recording.samples[500:900], STRAIN[RATE + 500 : RATE + 512])
    np.testing.assert_array_equal(recording.loaded().samples, STRAIN[RATE : RATE + 512])


@pytest.mark.parametrize("name", [real_data.H1_GW150914, "H-H1_LOSC_4_V2-1126259446-32.hdf5"])
def test_gwosc_hdf5_is_read_as_gwpy_reads_it(name):
    ours = read_file(real_data.path(name))
    theirs = TimeSeries.read(real_data.path(name), format="hdf5.gwosc")
    assert (ours.span, ours.sample_rate) == (tuple(theirs.span), theirs.sample_rate.value)
    assert ours.channel.endswith(theirs.name)
    np.testing.assert_array_equal(ours.samples, theirs.value)


def test_gwosc_frame_at_16_khz():
    recording = read_file(real_data.path("H-H1_GWOSC_16KHZ_R2-1242442952-32.gwf"))
    assert (recording.channel, recording.sample_rate) == ("H1:GWOSC-16KHZ_R2_STRAIN", 16384)


@pytest.mark.parametrize("name", ["two.gwf", "two.h5"])
def test_candidate_channels_are_listed_and_can_be_chosen(tmp_path, name):
    path = tmp_path / name
    write_channels(path, "H1:STRAIN_CLEAN", "H1:STRAIN", "H1:ODC")
    for wanted in (None, "H1:MISSPELT"):
        with pytest.raises(ValueError, match="one of: H1:STRAIN, H1:STRAIN_CLEAN, H1:ODC"):
            read_file(path, wanted)
    np.testing.assert_array_equal(read_file(path, "H1:STRAIN_CLEAN").samples, STRAIN)


def test_another_detectors_channel_is_not_found_in_gwosc_hdf5(tmp_path):
    with pytest.raises(ValueError, match="no channel 'L1:LOSC-STRAIN'"):
        read_file(write_gwosc(tmp_path / "a.hdf5", STRAIN), "L1:LOSC-STRAIN")


@pytest.mark.parametrize("name", ["bare.npy", "bare.h5"])
def test_a_bare_array_needs_a_rate(tmp_path, name):
    path = tmp_path / name
    np.save(path, STRAIN) if name.endswith("npy") else write_datasets(path, data=STRAIN)
    with pytest.raises(ValueError, match=f"{name}: .*no sample rate.*--sample-rate"):
        read_file(path)
    np.testing.assert_array_equal(read_file(path, sample_rate=RATE).samples, STRAIN)


@pytest.mark.parametrize(("duration", "start"), [(2, GPS), (32, None)])
def test_a_conventional_name_gives_the_start_if_its_duration_is_right(tmp_path, duration, start):
    path = tmp_path / f"L-L1_MINE-{GPS}-{duration}.npy"
    np.save(path, STRAIN)
    recording = read_file(path, sample_rate=RATE)
    assert (recording.start, recording.detector) == (start, "L1")


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.999])
@pytest.mark.parametrize("name", ["gwosc.hdf5", "gwpy.gwf", "pycbc.hdf", "pycbc.npy", "times.npz"])
def test_a_truncated_file_is_called_truncated(tmp_path, capfd, name, kept):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: max(int(kept * path.stat().st_size), 48)])
    assert f"{name}: the file is truncated" in refusal("estimate", path, "-o", tmp_path / "psd.txt")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("position", [5000, 400_000, -800])
def test_a_damaged_frame_is_refused_before_it_can_crash_the_library(tmp_path, position):
    content = bytearray(real_data.path("H-H1_LOSC_4_V2-1126259446-32.gwf").read_bytes())
    content[position : position + 40] = bytes(40)
    (tmp_path / "bad.gwf").write_bytes(content)
    with pytest.raises(ValueError, match=r"bad\.gwf: the frame file is damaged"):
        read_file(tmp_path / "bad.gwf")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (STRAIN + 1j, "real numbers, not complex"),
        (np.zeros((4, 4, 4)), r"shape \(4, 4, 4\)"),
        (np.array([{}, {}]), "Python objects"),
        (TIMES, "only times"),
        (np.zeros(0), "fewer than two samples"),
    ],
)
def test_an_array_that_is_not_strain(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=f"a.npy: .*{cause}"):
        read_file(tmp_path / "a.npy", sample_rate=RATE)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"h": STRAIN}, "no sample rate"),
        ({"time": TIMES, "fs": RATE}, "only times"),
        ({"time": TIMES, "strain": STRAIN[:0]}, "fewer than two samples"),
        ({"H1": STRAIN, "L1": STRAIN, "fs": RATE}, "--channel one of: H1, L1"),
        ({"h": STRAIN, "fs": 0}, "its fs is 0, not a positive number of Hz"),
        ({"h": STRAIN, "fs": RATE, "dt": 0.5}, "sample rate is 1024 by fs and 2 by dt"),
        ({"h": STRAIN, "fs": 512, "t": TIMES}, "states a rate of 512 Hz, but its times give 1024"),
        ({"psd": STRAIN**2, "freqs": TIMES - GPS}, "is a spectrum, not strain"),
    ],
)
@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_named_arrays_that_leave_a_doubt_are_refused(tmp_path, name, members, cause):
    (np.savez if name == "a.npz" else write_datasets)(tmp_path / name, **members)
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        read_file(tmp_path / name)


def test_a_labelled_rate_is_not_overridden_and_a_labelled_detector_is_kept(tmp_path):
    write_labelled(tmp_path / "a.h5", file={"fs": RATE, "detector": "V1"})
    recording = read_file(tmp_path / "a.h5")
    assert (recording.detector, recording.start) == ("V1", None)
    with pytest.raises(ValueError, match="sampled at 1024 Hz, not the 512 Hz"):
        read_file(tmp_path / "a.h5", sample_rate=512)


def test_a_spectrum_is_not_taken_for_strain(tmp_path):
    series().psd(1).write(str(tmp_path / "psd.h5"))
    with pytest.raises(ValueError, match="is a spectrum, not strain"):
        read_file(tmp_path / "psd.h5")


def test_a_gzipped_binary_file_says_to_unpack_it(tmp_path):
    path = write_gwosc(tmp_path / "a.hdf5", STRAIN)
    with path.open("rb") as source, gzip.open(tmp_path / "a.hdf5.gz", "wb") as target:
        shutil.copyfileobj(source, target)
    with pytest.raises(ValueError, match="gunzip"):
        read_file(tmp_path / "a.hdf5.gz")
