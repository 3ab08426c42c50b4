"""What ``--help`` says of each command's files, after its flags."""

_INPUT = """\
input files:
  GWF, or HDF5 from GWOSC, GWpy or PyCBC
    The one channel with STRAIN or Hrec_hoft in its name is read, unless
    --channel names another. Frames that lack the channel are gaps.
  Other HDF5, and .npz
    The array named strain or h, or the only one, is read. It needs an array
    named time, or a value or attribute that gives the rate (fs, sample_rate)
    or the step (dt, delta_t). A start (t0, epoch) and a detector (ifo,
    channel) are read too, and other usual spellings work.
  .npy, text and CSV
    These hold times and strain, or strain alone with --sample-rate, which
    never resamples. Text may have any common encoding, separator, header or
    comments, and decimal commas. The time is the column whose heading says
    so, or else the first. It is in seconds unless the heading says ms, us or
    ns, and may be rounded. An empty cell or NaN is a gap. A table cut at the
    end of a line looks like a shorter one, so check the printed duration.
"""

COMPARE = f"""{_INPUT}  Gaps are refused unless you give --option gaps=skip.

verdicts:
  A difference is "within the noise" if its 95% interval holds 0. With one
  time, --at tests the segment that ends 2 s after it.
"""

ESTIMATE = f"""{_INPUT}  Gaps are refused unless you give --option gaps=skip.

the output's record:
  It is in "# key: JSON" lines of text, in a JSON <Comment> of XML, and in the
  attributes of HDF5, where all but numbers and names are JSON. XML needs
  --detector if the input names none. The keys are format_version (1),
  wavpsd_version, quantity, method, options, source, detector, channel,
  sample_rate, start, end, excluded, segment, at, stop_bands and release.
  Adding a key does not change the version.
"""

CLEAN = f"""{_INPUT}
output files:
  .gwf
    The channel is the input's. For GWOSC's HDF5, it is that of the matching
    frame file, such as L1:GWOSC-4KHZ_R1_STRAIN. The record is in each frame's
    history, as wavpsd:KEY.
  .hdf5, .h5
    The dataset is named by the channel. GWOSC's layout is kept if the input
    has it, with its quality flags if the times are the same. The record is in
    the file's attributes.
  .hdf
    The dataset is named data, for PyCBC's load_timeseries. The record is in
    the file's attributes.
  .csv, from --table or --segment
    A row for each glitch, for GWpy's EventTable.read: time, start, end, low,
    high, snr and frequency. With --segment it lists the doubtful ones too, and
    adds prior_probability, probability and subtracted (1 or 0).
  NAME-psd.txt, beside the output NAME.gwf of --segment
    The frequency and the PSD, under a record in "# key: JSON" lines.

  The record holds format_version, wavpsd_version, source, release, detector,
  channel, sample_rate, start, end, threshold, low_frequency and spectrum (null
  for the default), protect, excluded, other_detectors, the PSD's method and
  options, the transients removed, and the mergers warned of. Lists are JSON.
  With --segment it also holds chirp_mass, at (the segment's times), segment
  (its duration and roll-off), and the fitted signal that the PSD suits.
"""
