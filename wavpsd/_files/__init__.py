"""Read strain from the files that people have, and write spectra for the tools that read them."""
