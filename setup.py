"""Put the start-up file at the top of site-packages, which setup.cfg cannot express."""

import py_compile
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

START_UP_FILE = "wavpsd_hook.pth"


class BuildWithStartUpFile(build_py):
    def run(self) -> None:
        super().run()
        # An editable wheel discards build_lib, and packs what is in the install folder.
        install = self.get_finalized_command("install")
        folder = install.install_lib if self.editable_mode else self.build_lib
        self.copy_file(START_UP_FILE, str(Path(folder, START_UP_FILE)), preserve_mode=False)
        if self.editable_mode:
            # pip compiles only what it installs, and under PYTHONDONTWRITEBYTECODE every process
            # would then compile the hook again.
            py_compile.compile("_wavpsd_hook.py")


setup(cmdclass={"build_py": BuildWithStartUpFile})
