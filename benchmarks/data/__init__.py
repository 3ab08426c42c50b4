"""Download the corpus of real noise from GWOSC into WAVPSD_TEST_DATA."""

SECTIONS = {
    "corpus": "corpus_fetch.fetch",
}
