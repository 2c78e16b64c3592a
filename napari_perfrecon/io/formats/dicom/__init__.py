"""DICOM: headers become planes, planes become series, and maps go back as DICOM."""
