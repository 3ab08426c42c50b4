"""Usage: check-contents.py CHECKOUT SDIST WHEEL

Check that the sdist and the wheel hold what they should. A data file that setup.cfg does not name
works in an editable install, and is missing for everyone else.
"""

import subprocess
import sys
import sysconfig
import tarfile
import zipfile

PACKAGES = ("wavpsd", "pycbc_wavpsd", "bilby_wavpsd")

checkout, sdist, wheel = sys.argv[1:]
tracked = subprocess.check_output(["git", "-C", checkout, "ls-files"], text=True).splitlines()
with tarfile.open(sdist) as source:
    in_sdist = {name.partition("/")[2] for name in source.getnames()}
with zipfile.ZipFile(wheel) as binary:
    in_wheel = {name for name in binary.namelist() if ".dist-info/" not in name and name[-1] != "/"}

expected = {name for name in tracked if name.split("/")[0] in PACKAGES}
expected |= {f"{package}/py.typed" for package in PACKAGES}
expected |= {"_wavpsd_hook.py", "wavpsd_hook.pth"}
expected |= {
    name.removeprefix("kernels/").replace(".pyx", sysconfig.get_config_var("EXT_SUFFIX"))
    for name in tracked
    if name.startswith("kernels/") and name.endswith((".py", ".pyi", ".pyx"))
}
faults = {
    "the sdist lacks": {name for name in tracked if not name.startswith(".")} - in_sdist,
    "the wheel lacks": expected - in_wheel,
    "the wheel should not hold": in_wheel - expected,
}
lines = [f"{fault} {name}" for fault, names in faults.items() for name in sorted(names)]
sys.exit("\n".join(lines) or None)
