"""Set everything up and open the workbench on the DSC sample, or pass arguments to `perfrecon`."""

import sys
from pathlib import Path

from setup_environment import install_python_packages, install_system_packages, run_with_screen

if __name__ == "__main__":
    install_system_packages({})
    install_python_packages("all")
    arguments = sys.argv[1:] or ["--demo", "dsc"]
    sys.exit(run_with_screen("-m", "napari_perfrecon", *arguments, folder=Path.cwd()))
