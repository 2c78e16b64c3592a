"""Set everything up and open the workbench on the DSC sample, or pass arguments to `perfrecon`."""

import sys
from pathlib import Path

import setup_environment as setup

if __name__ == "__main__":
    setup.check_python()
    setup.install_system_packages({})
    setup.install_python_packages("all")
    arguments = sys.argv[1:] or ["--demo", "dsc"]
    sys.exit(setup.run_with_screen("-m", "napari_perfrecon", *arguments, folder=Path.cwd()))
