"""The priors, each as a proximal map."""
