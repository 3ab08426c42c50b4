"""Put the start-up file at the top of site-packages, which setup.cfg cannot express."""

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


setup(cmdclass={"build_py": BuildWithStartUpFile})
