"""The five steps of the workbench, one widget each."""
