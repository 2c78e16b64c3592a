"""Set everything up and run the tests. Arguments go to pytest."""

import os
import sys

import setup_environment as setup

if __name__ == "__main__":
    setup.check_python()
    setup.install_system_packages(
        {
            "ismrmrd_generate_cartesian_shepp_logan": "ismrmrd-tools",
            "bart": "bart",
            "dciodvfy": "dicom3tools",
            "dcm2niix": "dcm2niix",
        }
    )
    setup.install_python_packages("all,test")
    setup.unpack_orthanc()
    # Two test processes fill two cores, so libraries should start no threads of their own.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    sys.exit(setup.run_with_screen("-m", "pytest", "-n", "2", "--dist", "worksteal", *sys.argv[1:]))
