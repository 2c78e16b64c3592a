"""The steps that change a study."""
