"""Study files, settings files and exports."""
